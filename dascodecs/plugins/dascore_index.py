"""Keeping DASCore's index true when a store grows.

Its ``update`` only ever adds rows, so a stretch that has grown would be listed twice.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from dascore.io.indexer import DirectoryIndexer
from dascore.utils.hdf5 import HDFPatchIndexManager

from dascodecs.archive.ownership import DASCORE_INDEX

# An update asks for what has changed since this long before the last one.
_MARGIN_SECONDS = 0.001


def forget(store: Path, timestamp: float) -> None:
    """Drop a store's rows from the index that is asking what has changed since `timestamp`."""
    for base, path in _indexes_over(store := store.absolute()):
        manager = HDFPatchIndexManager(path)
        if (manager.last_updated_timestamp or 0) - _MARGIN_SECONDS != timestamp:
            continue
        prefix = "" if base == store else f"{store.relative_to(base).as_posix()}/"
        with pd.HDFStore(path) as index:
            table = index.select(node := manager._index_node)
            ours = table["path"].str.startswith(prefix) & (table["file_format"] == "DASCODECS")
            if ours.any():
                index.remove(node, where=pd.Index(np.flatnonzero(ours)))


def _indexes_over(store: Path) -> Iterator[tuple[Path, Path]]:
    """Each folder that holds the store, with its index: inside it, or where DASCore has noted."""
    elsewhere = {}
    with suppress(OSError, ValueError):
        elsewhere = json.loads(Path(DirectoryIndexer.index_map_path).read_text())
    for base in store, *store.parents:
        for path in base / DASCORE_INDEX, elsewhere.get(str(base)):
            with suppress(PermissionError):
                if path and Path(path).is_file():
                    yield base, Path(path)

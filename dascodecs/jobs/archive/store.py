"""Everything that touches the destination.

The metadata of ``data`` is written last. Until then the store is a group marked unfinished with
no samples in it, so no reader can take a missing chunk for zeros.
"""

import json
import os
import shutil
import uuid
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from dascodecs.adapters.formats import ZARR_PYTHON_3, ZarrFormat
from dascodecs.codecs.base import FrameCodec
from dascodecs.errors import DascodecsError, StoreError, StoreExistsError
from dascodecs.jobs.archive.discover import HDF5_SUFFIXES, StrPath, is_zarr_store
from dascodecs.jobs.archive.plan import Layout, first_rows
from dascodecs.jobs.archive.source import Source

DATA = "data"
DIMENSIONS = ("time", "distance")
# In a subgroup, which xarray passes over; not in attributes, which every reader would parse.
MANIFEST = "archive/manifest"
STATE_ATTRIBUTE = "dascodecs_state"
VERSION_ATTRIBUTE = "dascodecs_archive_version"
VERSION = 1

_METADATA_NAMES = frozenset({"zarr.json", ".zmetadata", ".zarray", ".zgroup", ".zattrs"})
_RECORDING_SUFFIXES = HDF5_SUFFIXES | {".tdms", ".sgy", ".segy"}


@dataclass(frozen=True)
class Store:
    """A destination folder, which the client and every worker see under the same path."""

    path: Path
    zarr_format: ZarrFormat

    @classmethod
    def at(cls, dest: StrPath, zarr_format: ZarrFormat) -> "Store":
        name = os.fspath(dest)
        if not name or "://" in name:
            raise StoreError(f"the destination must be a path on a file system, not {name!r}")
        return cls(Path(name).expanduser().resolve(), zarr_format)

    def check_vacant(self, sources: Iterable[Path], overwrite: bool) -> None:
        """Refuse a destination that holds anything we were not asked, or ought not, to delete."""
        with self._explained():
            if not self.path.exists():
                return
            if not self.path.is_dir():
                raise StoreError(f"{self.path} is a file; the destination is a Zarr store's folder")
            if not any(self.path.iterdir()):
                return
            if not is_zarr_store(self.path):
                raise StoreError(
                    f"{self.path} is not empty and is not a Zarr store; name a new one"
                )
            if not overwrite:
                raise StoreExistsError(
                    f"{self.path} already exists; --overwrite (overwrite=True) replaces it"
                )
            for file in self._recordings_inside(sources):
                raise StoreError(f"{self.path} holds {file}, so it will not be overwritten")

    def begin(self, sources: Sequence[Source]) -> None:
        """Leave an unfinished store that holds only the list of its sources."""
        with self._explained():
            self.path.mkdir(parents=True, exist_ok=True)
            # An old store loses its metadata before any chunk, and stays a Zarr store meanwhile:
            # stopped halfway, it neither reads as zeros nor resists the next overwrite.
            _remove_metadata(self.path)
            old = list(self.path.iterdir())
            root = self._root()
            root.attrs.update({STATE_ATTRIBUTE: "unfinished", VERSION_ATTRIBUTE: VERSION})
            for entry in old:
                _remove(entry)
            self._write_manifest(root, sources)
            (self.path / DATA).mkdir()

    def key(self, row: int, column: int) -> str:
        """Name the shard (format 3) or chunk (format 2) at a place in the grid."""
        return f"{DATA}/c/{row}/{column}" if self.zarr_format == 3 else f"{DATA}/{row}.{column}"

    def put(self, key: str, parts: Iterable[bytes]) -> int:
        """Store an object whole or not at all, and return its size."""
        if not (self.path / DATA).is_dir():
            raise StoreError(f"a worker cannot see {self.path}; workers must share that folder")
        target = self.path / key
        # All in one folder, where finish() can sweep up after a killed worker.
        partial = self.path / DATA / f".{uuid.uuid4().hex}.partial"
        with self._explained():
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                with partial.open("wb") as file:
                    size = sum(map(file.write, parts))
                    file.flush()
                    os.fsync(file.fileno())
                partial.replace(target)
            finally:
                partial.unlink(missing_ok=True)
        return size

    def confirm(self, objects: Mapping[str, int]) -> None:
        """Check that what a worker says it stored has arrived here."""
        with self._explained():
            for key, size in objects.items():
                path = self.path / key
                if not path.is_file() or path.stat().st_size != size:
                    raise StoreError(f"{path} is not as its worker wrote it; is the folder shared?")

    def finish(self, layout: Layout, codec: FrameCodec) -> None:
        """Publish the samples. Call it only once every block is confirmed."""
        with self._explained(), warnings.catch_warnings():
            # zarr warns that format 3 does not specify consolidation; xarray warns without it.
            warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")
            for partial in (self.path / DATA).glob(".*.partial"):
                partial.unlink(missing_ok=True)
            root = self._root()
            options: dict[str, Any]
            if self.zarr_format == 3:
                options = {"shards": layout.block, "serializer": codec.serializer()}
                options |= {"compressors": None, "fill_value": 0}
            else:
                # xarray would mask a fill value, and so turn integers into floats.
                options = {"compressors" if ZARR_PYTHON_3 else "compressor": codec}
                options |= {"filters": None, "fill_value": None, "order": "C"}
            self._create(root, DATA, DIMENSIONS, layout.shape, layout.dtype, layout.chunks, options)
            root.attrs[STATE_ATTRIBUTE] = "complete"
            zarr.consolidate_metadata(root.store)

    def size(self) -> int:
        """Return the bytes of all the files in the store."""
        return folder_size(self.path)

    def _root(self) -> zarr.Group:
        options: dict[str, Any] = {"zarr_format": self.zarr_format} if ZARR_PYTHON_3 else {}
        return zarr.open_group(local_store(self.path), mode="a", **options)

    def _create(
        self,
        root: zarr.Group,
        name: str,
        dimensions: tuple[str, ...],
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        chunks: tuple[int, ...],
        options: dict[str, Any],
    ) -> Any:
        create = root.create_array if ZARR_PYTHON_3 else root.create
        if self.zarr_format == 3:
            options = options | {"dimension_names": dimensions}
        array = create(name, shape=shape, dtype=dtype, chunks=chunks, **options)
        if self.zarr_format == 2:
            array.attrs["_ARRAY_DIMENSIONS"] = list(dimensions)
        return array

    def _write_manifest(self, root: zarr.Group, sources: Sequence[Source]) -> None:
        base = os.path.commonpath([source.path.parent for source in sources])
        entries = [
            {
                "name": source.path.relative_to(base).as_posix(),
                "size": source.size,
                "first_row": first_row,
                "rows": source.rows,
                "dtype": source.dtype.str,
                **source.origin(),
            }
            for source, first_row in zip(sources, first_rows(sources), strict=True)
        ]
        text = np.frombuffer(json.dumps({"sources": entries}).encode(), np.uint8)
        self._create(root, MANIFEST, ("byte",), text.shape, text.dtype, text.shape, {})[:] = text

    def _recordings_inside(self, sources: Iterable[Path]) -> Iterator[Path]:
        for source in sources:
            if source.is_relative_to(self.path) or source.resolve().is_relative_to(self.path):
                yield source
        for top, _, names in os.walk(self.path):
            for name in names:
                if os.path.splitext(name)[1].lower() in _RECORDING_SUFFIXES:
                    yield Path(top, name)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except DascodecsError:
            raise
        except OSError as error:
            raise StoreError(f"cannot write {self.path}: {error.strerror or error}") from error


def local_store(path: Path) -> Any:
    """A store object for a folder, since zarr would take "::" in a path for a chain of URLs."""
    return zarr.storage.LocalStore(path) if ZARR_PYTHON_3 else vars(zarr)["DirectoryStore"](path)


def folder_size(path: Path) -> int:
    """The bytes of all the files under a folder."""
    return sum(Path(top, name).stat().st_size for top, _, names in os.walk(path) for name in names)


def _remove(path: Path) -> None:
    if path.is_symlink() or not path.is_dir():
        path.unlink()
        return
    for folder, _, _ in os.walk(path):
        _remove_metadata(Path(folder))
    shutil.rmtree(path)


def _remove_metadata(folder: Path) -> None:
    for name in _METADATA_NAMES:
        (folder / name).unlink(missing_ok=True)

"""What a Zarr store holds, from its metadata and the sizes of its files."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zarr

from dascodecs.codecs.base import FrameCodec
from dascodecs.errors import DascodecsError, SourceError
from dascodecs.jobs.archive.discover import is_zarr_store
from dascodecs.jobs.archive.store import STATE_ATTRIBUTE, folder_size, local_store


@dataclass(frozen=True)
class ArrayInfo:
    """An array that one of our codecs wrote."""

    name: str
    dtype: str
    shape: tuple[int, ...]
    codec: FrameCodec
    nbytes: int
    stored_bytes: int


@dataclass(frozen=True)
class StoreInfo:
    """`state` is "complete" or "unfinished" for a repacked store, and None for any other."""

    state: str | None
    arrays: tuple[ArrayInfo, ...]


def describe(store: Path) -> StoreInfo:
    """Describe the arrays in a store of either format, whatever wrote it."""
    if not is_zarr_store(store):
        raise SourceError(f"{store} is not a Zarr store")
    try:
        root = zarr.open(store=local_store(store), mode="r")
        state = root.attrs.get(STATE_ATTRIBUTE)
        return StoreInfo(None if state is None else str(state), tuple(_arrays(store, root)))
    except DascodecsError:
        raise
    except (ValueError, TypeError, LookupError) as error:
        raise SourceError(f"{store} cannot be opened: {error}") from error


def _arrays(store: Path, node: Any) -> Iterator[ArrayInfo]:
    if isinstance(node, zarr.Group):
        for name in sorted(node):
            yield from _arrays(store, node[name])
    elif codecs := _our_codecs(node):
        stored = folder_size(store / node.path)
        codec = min(codecs, key=lambda codec: codec.lossless)  # a lossy one must not go unsaid
        yield ArrayInfo(node.path or "/", str(node.dtype), node.shape, codec, node.nbytes, stored)


def _our_codecs(array: Any) -> list[FrameCodec]:
    # zarr-python 2 has one compressor, and no serializer.
    compressors = array.compressors if hasattr(array, "compressors") else [array.compressor]
    serialized = getattr(getattr(array, "serializer", None), "codec", None)
    steps = [*(array.filters or ()), serialized, *compressors]
    return [step for step in steps if isinstance(step, FrameCodec)]

"""Our codecs in a store that zarr or xarray wrote."""

from collections.abc import Iterator
from typing import Any

import zarr

from dascodecs.adapters.formats import ZARR_PYTHON_3
from dascodecs.codecs.base import FrameCodec
from dascodecs.errors import DascodecsError, StoreError
from dascodecs.storage import Folder, Location, Remote, Zip


def coded_arrays(location: Location) -> list[tuple[Any, FrameCodec]]:
    """Each zarr array that uses one of our codecs, with that codec."""
    try:
        if isinstance(location, Folder):
            # zarr would take "::" in a path for a chain of URLs.
            local = zarr.storage.LocalStore if ZARR_PYTHON_3 else vars(zarr)["DirectoryStore"]
            return list(_walk(zarr.open(store=local(location.path), mode="r")))
        assert isinstance(location, Remote | Zip)
        root = zarr.open(store=location.url, mode="r", storage_options=location.options or None)
        return list(_walk(root))
    except DascodecsError:
        raise
    except (ValueError, TypeError, LookupError) as error:
        raise StoreError(f"{location} cannot be opened: {error}") from error


def _walk(node: Any) -> Iterator[tuple[Any, FrameCodec]]:
    if isinstance(node, zarr.Group):
        for name in sorted(node):
            yield from _walk(node[name])
        return
    # zarr-python 2 has one compressor, and no serializer.
    compressors = node.compressors if hasattr(node, "compressors") else [node.compressor]
    serialized = getattr(getattr(node, "serializer", None), "codec", None)
    steps = [*(node.filters or ()), serialized, *compressors]
    if codecs := [step for step in steps if isinstance(step, FrameCodec)]:
        yield node, min(codecs, key=lambda codec: codec.lossless)  # a lossy one must be said

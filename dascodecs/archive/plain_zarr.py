"""The objects that the metadata of any Zarr store accounts for, such as one of `write_shards`."""

import re
from dataclasses import dataclass

from dascodecs.adapters.chunking import ceil_div
from dascodecs.archive.metadata import DOCUMENT_NAMES, Json, join, read_document
from dascodecs.errors import DamagedStoreError
from dascodecs.storage import Location

_INDEX = re.compile("0|[1-9][0-9]*")


@dataclass(frozen=True)
class ChunkKeys:
    """How an array names its chunks or shards."""

    # How many there are along each axis.
    counts: tuple[int, ...]
    separator: str
    # Whether a key begins with "c", as it does by default in format 3.
    has_prefix: bool

    def __contains__(self, key: str) -> bool:
        parts = key.split(self.separator)
        if self.has_prefix and parts.pop(0) != "c":
            return False
        if not self.counts:
            return parts == ([] if self.has_prefix else ["0"])
        if len(parts) != len(self.counts) or not all(map(_INDEX.fullmatch, parts)):
            return False
        return all(int(part) < count for part, count in zip(parts, self.counts, strict=True))


@dataclass(frozen=True)
class PlainZarr:
    """What the metadata of a Zarr store describes."""

    # The paths of its groups and arrays; the root's is empty.
    nodes: frozenset[str]
    documents: tuple[str, ...]
    chunks: tuple[str, ...]


def describe(store: Location) -> PlainZarr:
    """Read a store's metadata. Raises DamagedStoreError if some of that makes no sense."""
    keys = sorted(store.sizes())
    with_documents = {key.rpartition("/")[0] for key in keys if _is_document(key)}
    groups: set[str] = set()
    arrays: dict[str, ChunkKeys] = {}
    for path in sorted(with_documents):
        if path and path.rpartition("/")[0] not in groups:
            continue  # it is no part of this store's tree
        document = read_document(store, join(path, "zarr.json"))
        document = document or read_document(store, join(path, ".zarray"))
        if document and "shape" in document:
            arrays[path] = _chunk_keys(store, path, document)
        else:
            groups.add(path)
    nodes = frozenset(groups | arrays.keys())
    documents = [key for key in keys if _is_document(key) and key.rpartition("/")[0] in nodes]
    chunks = [key for key in keys if _is_chunk(key, arrays)]
    return PlainZarr(nodes, tuple(documents), tuple(chunks))


def _is_document(key: str) -> bool:
    return key.rpartition("/")[2] in DOCUMENT_NAMES


def _is_chunk(key: str, arrays: dict[str, ChunkKeys]) -> bool:
    parts = key.split("/")
    for depth in range(len(parts)):
        if (path := "/".join(parts[:depth])) in arrays:
            return "/".join(parts[depth:]) in arrays[path]
    return False


def _chunk_keys(store: Location, path: str, array: Json) -> ChunkKeys:
    try:
        if array["zarr_format"] == 2:
            chunks, has_prefix = array["chunks"], False
            separator = array.get("dimension_separator") or "."
        else:
            chunks = array["chunk_grid"]["configuration"]["chunk_shape"]
            encoding = array["chunk_key_encoding"]
            has_prefix = {"default": True, "v2": False}[encoding["name"]]
            usual_separator = "/" if has_prefix else "."
            separator = encoding.get("configuration", {}).get("separator", usual_separator)
        if separator not in ("/", "."):
            raise ValueError(f"{separator!r} is no separator")
        pairs = zip(array["shape"], chunks, strict=True)
        counts = tuple(ceil_div(extent, chunk) if extent else 0 for extent, chunk in pairs)
    except (LookupError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
        raise DamagedStoreError(f"{store}: the metadata of {path!r} is damaged") from error
    return ChunkKeys(counts, separator, has_prefix)

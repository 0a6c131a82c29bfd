"""Zarr's metadata documents, in either format.

The root holds a consolidated copy of all the others, and is written last. xarray and zarr read
only that copy, so they see the arrays grow together.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dascodecs.archive.grid import Grid, check_chunks
from dascodecs.archive.records.copies import copy_key
from dascodecs.codecs import CODECS
from dascodecs.errors import DamagedStoreError, StoreError, TooNewError
from dascodecs.storage import Location

Json = dict[str, Any]

DATA, TIME, DISTANCE = "data", "time", "distance"
# Short, so that a search decodes little.
TIME_CHUNK = 1 << 16
TIME_ATTRIBUTES = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}

# In a group, which xarray passes over.
MANIFEST = "archive/manifest"
STATE = "dascodecs_state"
WRITER = "dascodecs_writer"
VERSION_ATTRIBUTE = "dascodecs_archive_version"
VERSION = 2
# The most by which a time is earlier than one in an earlier row, in nanoseconds.
DISORDER = "dascodecs_disorder"

DOCUMENT_NAMES = ("zarr.json", ".zmetadata", ".zarray", ".zgroup", ".zattrs")
_LITTLE = {"name": "bytes", "configuration": {"endian": "little"}}


@dataclass(frozen=True)
class Node:
    """A group, or with a grid an array."""

    attributes: Json = field(default_factory=dict)
    grid: Grid | None = None


Tree = Mapping[str, Node]
"""Nodes by path; the root's is empty."""


def join(group: str, name: str) -> str:
    """The path of a group's member."""
    return f"{group}/{name}" if group else name


def marks(writer: str, state: str, version: int = VERSION) -> Json:
    """The root's attributes that say which job wrote a store, and whether it has ended."""
    return {STATE: state, WRITER: writer, VERSION_ATTRIBUTE: version}


def is_store(location: Location) -> bool:
    """Tell whether a Zarr group or array is there, of either format."""
    signs = ("zarr.json", ".zgroup", ".zarray", ".zmetadata", MANIFEST, copy_key(MANIFEST))
    return any(location.size(name) is not None for name in signs)


def documents(
    tree: Tree, zarr_format: int, lower_case: bool, foreign: Mapping[str, Json] | None = None
) -> dict[str, Json]:
    """The documents of a store by key, in the order in which to write them.

    The `foreign` ones are a user's, by key, and go only into the consolidated copy.
    """
    foreign = dict(foreign or {})
    # Deepest first, so that no group is seen without its members.
    paths = sorted(tree, key=lambda path: (not path, -path.count("/"), path))
    if zarr_format == 2:
        found = {
            join(path, name): document
            for path in paths
            for name, document in _format_2(tree[path]).items()
        }
        return found | {".zmetadata": {"zarr_consolidated_format": 1, "metadata": found | foreign}}
    members = {path: _format_3(tree[path], lower_case) for path in paths if path}
    every = members | {key.rpartition("/")[0]: document for key, document in foreign.items()}
    copy = {"kind": "inline", "must_understand": False, "metadata": dict(sorted(every.items()))}
    found = {join(path, "zarr.json"): document for path, document in members.items()}
    return found | {"zarr.json": _format_3(tree[""], lower_case) | {"consolidated_metadata": copy}}


def publish(location: Location, found: Mapping[str, Json]) -> None:
    """Write documents, in their order."""
    for key, document in found.items():
        location.put(key, [to_text(document)])


def to_text(document: Json) -> bytes:
    """A document as it is stored."""
    return json.dumps(document, indent=1).encode()


def read_document(location: Location, key: str) -> Json | None:
    """One document, or None if it is not there."""
    return parse_document(location, key, location.get(key))


def parse_document(location: Location, key: str, text: bytes | None) -> Json | None:
    """The same, from its bytes."""
    try:
        document = None if text is None else json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DamagedStoreError(f"{location}: {key} is not valid JSON") from error
    if text is not None and not isinstance(document, dict):
        raise DamagedStoreError(f"{location}: {key} is not a JSON object")
    return document


def read_attributes(location: Location) -> Json:
    """The attributes of any Zarr store's root."""
    root = read_document(location, "zarr.json")
    found = read_document(location, ".zattrs") if root is None else root.get("attributes")
    if not isinstance(found, dict):
        return {}
    if root is None and found.get(STATE) == "complete":
        # Format 2 has them twice, and a job may have stopped between the two.
        with suppress(LookupError, TypeError):
            copy = (read_document(location, ".zmetadata") or {})["metadata"][".zattrs"]
            return found | {STATE: copy[STATE]}
    return found


def read_state(location: Location) -> str:
    """The state of a store that has a manifest. One that cannot say is held to be complete."""
    with suppress(StoreError):
        return state_in(read_attributes(location))
    return "complete"


def state_in(attributes: Json) -> str:
    """The same, from the attributes of its root."""
    state = attributes.get(STATE)
    return str(state) if state in ("unfinished", "streaming") else "complete"


def read_tree(location: Location) -> dict[str, Node]:
    """The groups of a repacked or streamed store and their three arrays, as of one moment."""
    try:
        tree = _read_format_3(location) or _read_format_2(location)
        if not tree or STATE not in tree[""].attributes:
            if location.size(MANIFEST) is not None:
                raise DamagedStoreError(f"{location}: its Zarr metadata is lost; repair writes it")
            raise StoreError(f"{location} is not a store that dascodecs repacked or streamed")
        if tree[""].attributes[VERSION_ATTRIBUTE] > VERSION:
            raise TooNewError(f"{location} was written by a newer dascodecs; upgrade to read it")
    except TooNewError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise DamagedStoreError(f"{location}: its metadata is damaged: {error!r}") from error
    return tree


def dimensions(grid: Grid) -> list[str]:
    """The names of an array's axes."""
    name = grid.path.rpartition("/")[2]
    return [TIME, DISTANCE] if name == DATA else [name]


def _format_2(node: Node) -> dict[str, Json]:
    if (grid := node.grid) is None:
        return {".zattrs": node.attributes, ".zgroup": {"zarr_format": 2}}
    return {
        ".zattrs": node.attributes | {"_ARRAY_DIMENSIONS": dimensions(grid)},
        ".zarray": {
            "zarr_format": 2,
            "shape": list(grid.shape),
            "chunks": list(grid.chunks),
            "dtype": grid.dtype.str,
            "compressor": grid.codec.get_config(),
            "filters": None,
            # xarray would mask a fill value, and so turn integers into floats.
            "fill_value": None,
            "order": "F" if grid.fortran else "C",
            "dimension_separator": ".",
        },
    }


def _format_3(node: Node, lower_case: bool) -> Json:
    if (grid := node.grid) is None:
        return {"zarr_format": 3, "node_type": "group", "attributes": node.attributes}
    config = grid.codec.get_config()
    name = config.pop("id")
    codec: Json = {"name": name.lower() if lower_case else name, "configuration": config}
    if grid.shards:
        sharding = {"chunk_shape": list(grid.chunks), "codecs": [codec]}
        sharding |= {"index_codecs": [_LITTLE, {"name": "crc32c"}], "index_location": "end"}
        codec = {"name": "sharding_indexed", "configuration": sharding}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(grid.shape),
        "data_type": grid.dtype.name,
        "chunk_grid": {
            "name": "regular",
            "configuration": {"chunk_shape": list(grid.shards or grid.chunks)},
        },
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": {"b": False, "f": 0.0, "c": [0.0, 0.0]}.get(grid.dtype.kind, 0),
        "codecs": [codec],
        "dimension_names": dimensions(grid),
        "attributes": node.attributes,
    }


def _member_paths(location: Location) -> list[str]:
    """Where our nodes may be, for a store from which zarr has dropped the consolidated copy."""
    groups: list[str] = []
    while is_store(location.child(group := f"array_{len(groups) + 1}")):
        groups.append(group)
    return groups + [join(g, name) for g in ["", *groups] for name in (DATA, TIME, DISTANCE)]


def _ours(path: str) -> bool:
    return bool(re.fullmatch(rf"(array_\d+/)?({DATA}|{TIME}|{DISTANCE})", path))


def _read_format_3(location: Location) -> dict[str, Node]:
    root = read_document(location, "zarr.json")
    if root is None:
        return {}
    tree = {"": Node(dict(root.get("attributes", {})))}
    if STATE not in tree[""].attributes:
        return tree
    members = (root.get("consolidated_metadata") or {}).get("metadata")
    if members is None:
        members = {p: read_document(location, f"{p}/zarr.json") for p in _member_paths(location)}
    for path, document in members.items():
        if document and document["node_type"] == "group":
            tree[path] = Node(dict(document.get("attributes", {})))
        elif document and _ours(path):
            (codec,), shards = document["codecs"], None
            chunks = document["chunk_grid"]["configuration"]["chunk_shape"]
            if codec["name"] == "sharding_indexed":
                inner = codec["configuration"]
                (codec,), chunks, shards = inner["codecs"], inner["chunk_shape"], chunks
            config = {"id": codec["name"], **codec.get("configuration", {})}
            grid = make_grid(
                path, document["shape"], document["data_type"], chunks, shards, config, 3
            )
            tree[path] = Node(dict(document.get("attributes", {})), grid)
    return tree


def _read_format_2(location: Location) -> dict[str, Node]:
    found = (read_document(location, ".zmetadata") or {}).get("metadata") or {
        join(path, name): document
        for path in ["", *_member_paths(location)]
        for name in (".zgroup", ".zarray", ".zattrs")
        if (document := read_document(location, join(path, name))) is not None
    }
    ours = STATE in found.get(".zattrs", {})
    tree = {}
    for key, document in found.items():
        path, _, name = key.rpartition("/")
        attributes = dict(found.get(join(path, ".zattrs"), {}))
        attributes.pop("_ARRAY_DIMENSIONS", None)
        if name == ".zgroup":
            tree[path] = Node(attributes)
        elif name == ".zarray" and ours and _ours(path):
            shape, dtype, chunks = (document[key] for key in ("shape", "dtype", "chunks"))
            grid = make_grid(path, shape, dtype, chunks, None, document["compressor"], 2)
            grid = replace(grid, fortran=document["order"] == "F")
            tree[path] = Node(attributes, grid)
    return tree


def make_grid(
    path: str, shape: Any, dtype: str, chunks: Any, shards: Any, codec: Json, zarr_format: int
) -> Grid:
    """A grid from stored values. Raises ValueError or TypeError for any that make no sense."""
    outer = chunks if shards is None else shards
    for extent, chunk, shard in zip(shape, chunks, outer, strict=True):
        whole_numbers = type(extent) is type(chunk) is type(shard) is int
        if not (whole_numbers and 0 <= extent < 1 << 62 and 0 < chunk <= shard < 1 << 62):
            raise ValueError(f"{path} has shape {shape}, in chunks of {chunks}")
        if shard % chunk:
            raise ValueError(f"{path} has shards of {shards}, but chunks of {chunks}")
    if len(shape) != (2 if path.rpartition("/")[2] == DATA else 1):
        raise ValueError(f"{path} has shape {shape}")
    if not isinstance(dtype, str) or "," in dtype or np.dtype(dtype).kind not in "biufc":
        raise ValueError(f"{path} has dtype {dtype!r}")
    if not (width := 1 if path.rpartition("/")[2] == TIME else shape[-1]):
        raise ValueError(f"{path} has no channels")
    check_chunks(tuple(chunks), np.dtype(dtype).itemsize, width)
    classes = {codec_class.codec_id.lower(): codec_class for codec_class in CODECS.values()}
    if (name := str(codec["id"]).lower()) not in classes:
        raise TooNewError(f"this release of dascodecs has no codec {codec['id']!r}")
    return Grid(
        path,
        tuple(shape),
        np.dtype(dtype),
        tuple(chunks),
        None if shards is None else tuple(shards),
        classes[name].from_config(codec),
        zarr_format,
    )

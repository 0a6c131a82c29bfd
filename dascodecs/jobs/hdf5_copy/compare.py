"""Comparing two HDF5 files: structure, types and every stored bit."""

from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5r, h5s, h5t

from dascodecs.jobs.hdf5_copy import values
from dascodecs.jobs.hdf5_copy.copy import user_block
from dascodecs.jobs.hdf5_copy.storage import Storage, fill_value, is_large
from dascodecs.jobs.hdf5_copy.tree import Tree, attribute_names, shown


def first_difference(
    source: h5py.File, copy: h5py.File, storage: Storage, *, samples: bool = True
) -> str | None:
    """Say how `copy` is not `source` stored as `storage` asks, or None if it is.

    Without `samples`, the values of the large datasets are not read.
    """
    if user_block(source) != user_block(copy):
        return "the user block differs"
    a, b = Tree(source), Tree(copy)
    for path, links in a.links.items():
        if b.links.get(path) != links:
            return f"the members of {shown(path)} differ"
    for path in a.paths:
        for part in _differences(a, b, path, storage):
            return f"{shown(path)} differs in {part}"
    for path in a.datasets:
        x, y = a.open_values(path), b.open_values(path)
        if _mappings(x) is not None or (is_large(x) and not samples):
            continue
        for slab in values.slabs(x, y):
            if _content(a, values.read_slab(x, slab)) != _content(b, values.read_slab(y, slab)):
                return f"{shown(path)} differs in its values, in the box that starts at {slab[0]}"
    return None


def _differences(a: Tree, b: Tree, path: bytes, storage: Storage) -> Iterator[str]:
    """Each check relies on those before it, so only the first answer counts."""
    x, y = a.open(path), b.open(path)
    if type(x) is not type(y) or (isinstance(x, h5t.TypeID) and x != y):
        yield "its kind"
    if a.root.get_comment(path) != b.root.get_comment(path):
        yield "its comment"
    if attribute_names(x) != attribute_names(y):
        yield "the names of its attributes"
    for name in attribute_names(x):
        p, q = h5a.open(x, name), h5a.open(y, name)
        if _form(a, p) != _form(b, q):
            yield f"the type or shape of its attribute {shown(name)}"
        if _content(a, values.read_attribute(p)) != _content(b, values.read_attribute(q)):
            yield f"its attribute {shown(name)}"
    if not isinstance(x, h5d.DatasetID):
        return
    if _form(a, x) != _form(b, y):
        yield "its type or shape"
    if _content(a, fill_value(x)) != _content(b, fill_value(y)):
        yield "its fill value"
    if _mappings(x) != _mappings(y):
        yield "the datasets that it maps"
    if is_large(x) and not storage.made(x, y):
        yield "its codec or chunks"


def _form(tree: Tree, item: Any) -> tuple[Any, ...]:
    kind, space = item.get_type(), item.get_space()
    return (
        kind,
        kind.committed() and tree.path_of(kind),
        # HDF5 calls two strings of varying length equal without looking at these.
        kind.get_class() == h5t.STRING and (kind.get_cset(), kind.get_strpad()),
        space.get_simple_extent_dims(True),
        # A virtual dataset's extent follows its sources, whose copies may not exist yet.
        (isinstance(item, h5d.DatasetID) and _mappings(item)) or space.get_simple_extent_dims(),
    )


def _mappings(dataset: Any) -> list[tuple[Any, ...]] | None:
    plist = dataset.get_create_plist()
    if plist.get_layout() != h5d.VIRTUAL:
        return None
    return [
        (plist.get_virtual_filename(i), plist.get_virtual_dsetname(i))
        for i in range(plist.get_virtual_count())
    ]


def _content(tree: Tree, value: Any) -> Any:
    """A value in terms that ``==`` compares bit for bit, and that hold no address."""
    if isinstance(value, h5r.Reference):
        path, region = tree.target(value)
        return path, region and _selection(region)
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names:
        return [_content(tree, value[name]) for name in value.dtype.names]
    if value.dtype.hasobject:
        return [_content(tree, item) for item in value.flat]
    return value.tobytes()


def _selection(space: Any) -> Any:
    """What a region selects, however its file spells that."""
    kind = space.get_select_type()
    if kind == h5s.SEL_HYPERSLABS:
        return kind, space.get_select_hyper_blocklist().tobytes()
    return kind, kind == h5s.SEL_POINTS and space.get_select_elem_pointlist().tobytes()

"""Comparing two HDF5 files: structure, types and every stored bit.

Values are compared by plain reads of the whole shape, which need no list of chunks.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from dascodecs.hdf5_gate import Hdf5File, h5a, h5d, h5r, h5s, h5t
from dascodecs.jobs.hdf5_copy import chunks, values
from dascodecs.jobs.hdf5_copy.copy import user_block
from dascodecs.jobs.hdf5_copy.storage import Storage, fill_value, is_large
from dascodecs.jobs.hdf5_copy.tree import Tree, attribute_names, shown

# A dataset with more than this that was never written is too large to read whole.
_UNWRITTEN_BYTES, _UNWRITTEN_PIECES = 1 << 30, 1 << 20


def first_difference(
    source: Hdf5File, copy: Hdf5File, storage: Storage | None = None, *, samples: bool = True
) -> str | None:
    """Say how `copy` is not `source`, stored as `storage` asks if that is given; None if it is.

    Without `samples`, the values of datasets are not read.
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
    for path in a.datasets if samples else ():
        x, y = a.open_values(path), b.open_values(path)
        if _mappings(x) is not None:
            continue
        slabs: Iterable[values.Slab] = values.every_slab(x, y)
        if _is_sparse(x):
            if not (_all_found(x) and _all_found(y)):
                return f"{shown(path)} has chunks that cannot be found"
            last = tuple(extent - 1 for extent in x.shape), (1,) * x.rank
            slabs = [*islice(slabs, 1), *values.slabs(x, y), last]
        for slab in slabs:
            if _content(a, values.read_slab(x, slab)) != _content(b, values.read_slab(y, slab)):
                return f"{shown(path)} differs in its values, in the box that starts at {slab[0]}"
    return None


def _is_sparse(dataset: Any) -> bool:
    """Tell whether a dataset is nearly all fill value, and too large to read whole."""
    if values.is_null(dataset):
        return False
    count, shape = math.prod(dataset.shape), chunks.chunk_shape_of(dataset)
    per_chunk = math.prod(shape or dataset.shape)
    written = per_chunk * (dataset.get_num_chunks() if shape else bool(dataset.get_storage_size()))
    if 2 * written >= count:
        return False
    # Each chunk costs time even if it is not there, and so does each Python object.
    kind = dataset.get_type()
    pieces = count if values.memory_form(kind)[1].hasobject else count // per_chunk
    return bool(count * kind.get_size() > _UNWRITTEN_BYTES or pieces > _UNWRITTEN_PIECES)


def _all_found(dataset: Any) -> bool:
    """Prove the list of chunks that guided the copy: they hold every byte that is stored."""
    if not chunks.chunk_shape_of(dataset):
        return True
    sizes = (len(dataset.read_direct_chunk(at)[1]) for at in set(chunks.chunk_starts(dataset)))
    return bool(sum(sizes) == dataset.get_storage_size())


def _differences(a: Tree, b: Tree, path: bytes, storage: Storage | None) -> Iterator[str]:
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
    if storage and is_large(x) and not storage.made(x, y):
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

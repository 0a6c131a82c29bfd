"""Reading and writing attributes and datasets without converting their bytes."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.chunking import ceil_div
from dascodecs.errors import SourceError
from dascodecs.hdf5_gate import h5s, h5t
from dascodecs.jobs.hdf5_copy.chunks import chunk_shape_of, chunk_starts

SLAB_BYTES = 32 << 20

Slab = tuple[tuple[int, ...], tuple[int, ...]]
"""A box of a dataset: its first element and its shape."""


def memory_form(kind: Any) -> tuple[Any, np.dtype[Any]]:
    """The HDF5 type and the dtype in which to hold values of an HDF5 type.

    References and values of varying length become Python objects, since their bytes are
    addresses in one file. All else is opaque, so that no padding, precision or NaN is lost.
    """
    family = kind.get_class()
    if family == h5t.REFERENCE and kind not in (h5t.STD_REF_OBJ, h5t.STD_REF_DSETREG):
        raise SourceError("it holds references of the kind that HDF5 1.12 added")
    if family in (h5t.REFERENCE, h5t.VLEN) or (family == h5t.STRING and kind.is_variable_str()):
        return h5t.PYTHON_OBJECT, kind.dtype
    if family == h5t.ARRAY:
        base, dtype = memory_form(kind.get_super())
        if dtype.hasobject:
            shape = kind.get_array_dims()
            return h5t.array_create(base, shape), np.dtype([("items", dtype, shape)])
    if family == h5t.COMPOUND:
        members = [memory_form(kind.get_member_type(i)) for i in range(kind.get_nmembers())]
        record = np.dtype([(f"f{i}", dtype) for i, (_, dtype) in enumerate(members)])
        if record.hasobject:
            compound, offset = h5t.create(h5t.COMPOUND, record.itemsize), 0
            for i, (member, dtype) in enumerate(members):
                compound.insert(kind.get_member_name(i), offset, member)
                offset += dtype.itemsize
            return compound, record
    return kind, np.dtype(f"V{kind.get_size()}")


def is_null(item: Any) -> bool:
    """Whether an attribute or a dataset has a type but no elements, not even a scalar."""
    return bool(item.get_space().get_simple_extent_type() == h5s.NULL)


def read_attribute(attribute: Any) -> NDArray[Any]:
    """An attribute's values, in their `memory_form`."""
    kind, dtype = memory_form(attribute.get_type())
    values = np.zeros(0 if is_null(attribute) else attribute.shape, dtype)
    if values.size:
        attribute.read(values, mtype=kind)
    return values


def write_attribute(attribute: Any, values: NDArray[Any]) -> None:
    """The inverse of `read_attribute`."""
    if values.size:
        attribute.write(values, mtype=memory_form(attribute.get_type())[0])


def read_slab(dataset: Any, slab: Slab) -> NDArray[Any]:
    """A box of a dataset, in its `memory_form`."""
    kind, dtype = memory_form(dataset.get_type())
    values = np.zeros(slab[1], dtype)
    dataset.read(*_spaces(dataset, slab), values, kind)
    return values


def write_slab(dataset: Any, slab: Slab, values: NDArray[Any]) -> None:
    """The inverse of `read_slab`."""
    dataset.write(*_spaces(dataset, slab), values, memory_form(dataset.get_type())[0])


def _spaces(dataset: Any, slab: Slab) -> tuple[Any, Any]:
    start, shape = slab
    if not shape:
        return h5s.ALL, h5s.ALL
    space = dataset.get_space()
    space.select_hyperslab(start, shape)
    return h5s.create_simple(shape), space


def slabs(source: Any, copy: Any) -> Iterator[Slab]:
    """Boxes of about `SLAB_BYTES` that cover all that either dataset stores.

    They hold whole chunks of the copy, so each is encoded once. What was never written is left
    out: a sparse dataset may be far larger than its file.
    """
    if is_null(source) or 0 in source.shape:
        return
    shape, step = source.shape, _slab_shape(source, copy)
    places: set[tuple[int, ...]] = set()
    for dataset in (source, copy):
        for start, size in _stored_boxes(dataset):
            spans = zip(start, size, step, shape, strict=True)
            places.update(
                itertools.product(*(range(a - a % s, min(a + n, end), s) for a, n, s, end in spans))
            )
    yield from (_slab_at(at, step, shape) for at in sorted(places))


def every_slab(source: Any, copy: Any) -> Iterator[Slab]:
    """As `slabs`, but they cover the whole shape, whatever is said to be stored."""
    if is_null(source) or 0 in source.shape:
        return
    shape, step = source.shape, _slab_shape(source, copy)
    for at in itertools.product(*(range(0, end, s) for end, s in zip(shape, step, strict=True))):
        yield _slab_at(at, step, shape)


def _slab_at(at: tuple[int, ...], step: list[int], shape: tuple[int, ...]) -> Slab:
    return at, tuple(min(s, end - a) for a, s, end in zip(at, step, shape, strict=True))


def _stored_boxes(dataset: Any) -> list[Slab]:
    if chunks := chunk_shape_of(dataset):
        return [(start, chunks) for start in chunk_starts(dataset)]
    return [((0,) * dataset.rank, dataset.shape)] if dataset.get_storage_size() else []


def _slab_shape(source: Any, copy: Any) -> list[int]:
    ones = (1,) * source.rank
    # At least one of the source's chunks, or every slab would decompress the same ones again.
    step = [
        min(extent, ceil_div(old, new) * new)
        for extent, old, new in zip(
            source.shape, chunk_shape_of(source) or ones, chunk_shape_of(copy) or ones, strict=True
        )
    ]
    room = SLAB_BYTES // source.get_type().get_size()
    for axis in reversed(range(source.rank)):
        step[axis] = min(source.shape[axis], step[axis] * max(1, room // math.prod(step)))
    return step

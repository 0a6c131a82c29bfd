"""Which datasets get the filter, and how each copy is laid out."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.chunking import chunk_shape
from dascodecs.adapters.hdf5 import FILTER_ID
from dascodecs.hdf5_gate import h5d, h5p, h5t, h5z
from dascodecs.jobs.hdf5_copy.values import is_null

# Below this, a chunk index costs much of what the filter saves.
LARGE_BYTES = 32 << 10
# HDF5's constants, which h5py lacks in some releases or all.
_ALL_FILTERS = 0
_COMPLEX = 11


@dataclass(frozen=True)
class Storage:
    """The filter's values, and the chunks asked for datasets of as many dimensions."""

    values: tuple[int, ...]
    chunks: tuple[int, ...] | None

    def chunks_for(self, dataset: Any) -> tuple[int, ...]:
        """The chunks of a dataset's copy."""
        if self.chunks and len(self.chunks) == dataset.rank:
            return tuple(max(1, min(pair)) for pair in zip(self.chunks, dataset.shape, strict=True))
        return chunk_shape(dataset.shape, dataset.get_type().get_size())

    def properties(self, dataset: Any) -> Any:
        """The creation properties of a dataset's copy."""
        plist = dataset.get_create_plist()
        if plist.get_external_count():
            # With the same properties, the copy would write into the source's raw files.
            source, plist = plist, h5p.create(h5p.DATASET_CREATE)
            plist.set_attr_creation_order(source.get_attr_creation_order())
            if (fill := fill_value(dataset)) is not None:
                plist.set_fill_value(fill)
            if dataset.get_space().get_simple_extent_dims(True) != dataset.shape:
                plist.set_chunk(self.chunks_for(dataset))
        if is_large(dataset):
            plist.remove_filter(_ALL_FILTERS)
            plist.set_chunk(self.chunks_for(dataset))
            plist.set_alloc_time(h5d.ALLOC_TIME_INCR)
            plist.set_filter(FILTER_ID, h5z.FLAG_MANDATORY, self.values)
        plist.set_obj_track_times(False)
        return plist

    def made(self, source: Any, copy: Any) -> bool:
        """Whether a large dataset's copy has this codec and these chunks."""
        plist = copy.get_create_plist()
        filters = [plist.get_filter(i) for i in range(plist.get_nfilters())]
        found = [(code, values[: len(self.values)]) for code, _, values, _ in filters]
        return found == [(FILTER_ID, self.values)] and plist.get_chunk() == self.chunks_for(source)


def is_large(dataset: Any) -> bool:
    """Whether a dataset stores enough numbers to be filtered."""
    kind = dataset.get_type()
    return (
        not is_null(dataset)
        and dataset.rank > 0
        and math.prod(dataset.shape) * kind.get_size() >= LARGE_BYTES
        and dataset.get_create_plist().get_layout() != h5d.VIRTUAL
        and _is_numeric(kind)
    )


def _is_numeric(kind: Any) -> bool:
    family = kind.get_class()
    if family == h5t.ARRAY:
        return _is_numeric(kind.get_super())
    if family == h5t.COMPOUND:
        members = [kind.get_member_type(i) for i in range(kind.get_nmembers())]
        # How h5py stores complex numbers.
        return [m.get_class() for m in members] == [h5t.FLOAT] * 2 and members[0] == members[1]
    return family in (h5t.INTEGER, h5t.BITFIELD, h5t.ENUM, h5t.FLOAT, _COMPLEX)


def fill_value(dataset: Any) -> NDArray[Any] | None:
    """The fill value that was given to a dataset of integers or floats."""
    plist = dataset.get_create_plist()
    given = plist.fill_value_defined() == h5d.FILL_VALUE_USER_DEFINED
    if not given or dataset.get_type().get_class() not in (h5t.INTEGER, h5t.FLOAT):
        return None
    value = np.zeros(1, dataset.dtype)
    plist.get_fill_value(value)
    return value

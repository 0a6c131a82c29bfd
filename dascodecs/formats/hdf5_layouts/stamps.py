"""Times that an HDF5 file stores row by row."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.formats import dates, hdf5
from dascodecs.formats.model import File
from dascodecs.hdf5_gate import Dataset

_SLAB_ROWS = 1 << 21


@dataclass(frozen=True)
class Stamps:
    """A dataset that counts `unit` nanoseconds from `epoch`."""

    file: File
    dataset: str | bytes
    unit: int
    epoch: int = 0

    def read(self, rows: slice) -> NDArray[np.int64]:
        with hdf5.opened(self.file) as handle:
            return self.read_from(handle[self.dataset], rows)

    def read_from(self, dataset: Dataset, rows: slice) -> NDArray[np.int64]:
        return dates.from_counts(counts(dataset, rows), self.unit, self.epoch)


def is_series(item: Any) -> bool:
    """Whether this is a dataset of numbers in one row or one column."""
    if not isinstance(item, Dataset) or not item.shape or item.is_virtual or item.external:
        return False
    return item.ndim <= 2 and max(item.shape) == item.size > 0 and item.dtype.kind in "iuf"


def counts(series: Dataset, rows: slice = slice(None)) -> NDArray[Any]:
    """Some values of a series."""
    return np.ravel(hdf5.read(series, rows if series.shape[0] == series.size else np.s_[:, rows]))


def first(series: Dataset) -> Any:
    """The first value of a series."""
    return counts(series, slice(0, 1))[0]


def written(series: Dataset, blank: Any = 0) -> int:
    """How many stamps come before the `blank` or NaN that an unfinished recording ends with."""
    stop, length = int(series.size), 1
    while stop:
        start = max(0, stop - length)
        slab = counts(series, slice(start, stop))
        if (places := np.flatnonzero((slab != blank) & ~np.isnan(slab))).size:
            return start + int(places[-1]) + 1
        stop, length = start, _SLAB_ROWS
    return 0

"""An open HDF5 file as its layout's module sees it, with the steps that layouts share."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from dascodecs.archive.kept.spans import Folding
from dascodecs.formats import contract, hdf5, remarks
from dascodecs.formats.hdf5_layouts import stamps
from dascodecs.formats.model import File, SourceArray
from dascodecs.formats.remarks import Code
from dascodecs.hdf5_gate import Dataset, Hdf5File
from dascodecs.notes import Note

# Headers give their times to the microsecond, or to the precision of a float.
_ROUNDING = 2000
# No clock is off by this share of its rate.
_SAME_RATE = 0.01


class Found(NamedTuple):
    """The arrays of a file, the main one first, and the name and version of its format."""

    format: str
    arrays: list[SourceArray]
    version: str = ""


@dataclass(frozen=True)
class Recording:
    """`notes` gathers what there is to say of how the file was understood."""

    file: File
    handle: Hdf5File
    reading: contract.Reading
    notes: list[Note] = field(default_factory=list)

    def array(self, dataset: Dataset, channel_first: bool = False) -> SourceArray:
        """All rows of a dataset, without coordinates."""
        return hdf5.source_array(self.file, dataset, Folding.plain(dataset.shape, channel_first))

    def stamped(
        self,
        dataset: Dataset,
        channel_first: bool,
        series: Dataset,
        unit: int,
        epoch: int = 0,
        blank: object = 0,
    ) -> SourceArray:
        """The rows of a dataset that have stamps in `series`, with those times."""
        folding = Folding.plain(dataset.shape, channel_first)
        # A lone stamp may be blank and still be right: the epoch itself.
        count = min(folding.count, max(1, stamps.written(series, blank)))
        if count < folding.count:
            self.notes.append(
                Note(
                    Code.CUT_SHORT,
                    "the recording is cut short: the end of {name} has no times",
                    name=hdf5.name_of(dataset),
                )
            )
        elif series.size > folding.count and stamps.written(series, blank) > folding.count:
            self.notes.append(
                Note(
                    Code.DISAGREEMENT,
                    "{name} has more stamps than there are rows; the first were taken",
                    name=hdf5.name_of(series),
                )
            )
        array = hdf5.source_array(self.file, dataset, replace(folding, count=count))
        times = stamps.Stamps(self.file, series.name, unit, epoch)
        return contract.with_stamps(array, times, partial(times.read_from, series))

    def check_start(self, array: SourceArray, name: str, stated: int | None) -> None:
        """Say so if a header's start is not that of the stamps."""
        if stated is not None and array.timing and not _close(array, array.timing.first, stated):
            self.notes.append(remarks.disagreement(name, "the rows' stamps"))

    def check_end(self, array: SourceArray, name: str, stated: int | None, taken: str) -> None:
        """Say so if a header's end is neither the last row's time nor a step after it."""
        if stated is None or array.timing is None:
            return
        ends = array.timing.latest, array.timing.latest + round(array.timing.step or 0)
        if not any(_close(array, end, stated) for end in ends):
            self.notes.append(remarks.disagreement(name, taken))

    def check_step(self, array: SourceArray, name: str, stated: Fraction | None) -> None:
        """Say so if a header's time step is not that of the stamps."""
        step = array.timing.step if array.timing else None
        if stated and step and abs(step / stated - 1) > _SAME_RATE:
            self.notes.append(remarks.disagreement(name, "the rows' stamps"))

    def spaced(
        self,
        array: SourceArray,
        start: float,
        step: float,
        units: str = "m",
        end: tuple[str, float | None] = ("", None),
    ) -> SourceArray:
        """Give an array evenly spaced channels. `end` names and gives a stated end, to check."""
        distances = start + step * np.arange(array.channels, dtype=np.float64)
        name, stop = end
        # An end may be the last channel's distance, or a step past it.
        if stop is not None and abs(stop - (start + step * (array.channels - 0.5))) > abs(step):
            self.notes.append(remarks.disagreement(name, "the start and the spacing"))
        return contract.with_distances(array, distances, units)


def largest_first(arrays: list[SourceArray]) -> list[SourceArray]:
    """Order arrays so that the main one is the largest."""
    return sorted(arrays, key=lambda array: -array.rows * array.channels)


def _close(array: SourceArray, time: int, stated: int) -> bool:
    step = array.timing.step if array.timing else None
    return abs(time - stated) <= max(_ROUNDING, (step or 0) / 2)

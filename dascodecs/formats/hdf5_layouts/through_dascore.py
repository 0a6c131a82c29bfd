"""The other layouts that DASCore knows. It says what they hold, and h5py reads the samples.

DASCore evens coordinates out, so the stamps and distances that lie beside the samples outrank it.
"""

import numpy as np

from dascodecs.archive.kept.spans import Folding
from dascodecs.formats import contract, dates, hdf5, vendor
from dascodecs.formats.hdf5_layouts import fields, plain, stamps
from dascodecs.formats.hdf5_layouts.recording import Found, Recording, largest_first
from dascodecs.formats.model import SourceArray
from dascodecs.formats.remarks import Code
from dascodecs.hdf5_gate import Dataset
from dascodecs.notes import Note

# DASCore's own files, DASVader, Febus's G1, Uptech and DAS-HDF5. It takes seconds to import, so
# it is asked about no others unless a plugin has taught it more.
_MARKS = "waveforms", "dDAS", "bsl_data", "Acquisition/StrainRate", "trace"
# DASCore rounds a start to the microsecond, or to a float's precision.
_SAME_START = 2000


def is_worth_asking(recording: Recording) -> bool:
    """Whether DASCore is there, and may know a file that no layout here has taken."""
    marked = any(hdf5.find(recording.handle, mark) is not None for mark in _MARKS)
    if vendor.available():
        return marked or vendor.has_plugins()
    if marked:
        recording.notes.append(
            Note(Code.READ_AS, "DASCore may know this layout: {hint}", hint=vendor.INSTALL_HINT)
        )
    return False


def paired(recording: Recording, known: vendor.Format, headers: list[vendor.Header]) -> Found:
    """The datasets that DASCore's headers describe."""
    free = [item for item in hdf5.numeric_datasets(recording.handle) if not hdf5.is_view(item)]
    arrays = []
    for header in headers:
        if (dataset := _partner(header, free)) is not None:
            free.remove(dataset)
            arrays.append(_described(recording, dataset, header))
    return Found(known[0], largest_first(arrays), known[1])


def _partner(header: vendor.Header, datasets: list[Dataset]) -> Dataset | None:
    """The first dataset of the header's shape, and of those, one with stamps that fit it."""
    fitting = []
    for dataset in (dataset for dataset in datasets if dataset.ndim == 2):
        folding = Folding.plain(dataset.shape, header.channel_first)
        if folding.channels == len(header.distances) and header.rows in (None, folding.rows):
            fitting.append(dataset)
    return next((it for it in fitting if _stamps(it, header)), fitting[0] if fitting else None)


def _stamps(dataset: Dataset, header: vendor.Header) -> tuple[Dataset, int] | None:
    for axis in plain.beside(dataset, plain.TIME_NAMES, dataset.shape[header.channel_first]):
        ends = stamps.counts(axis.values, slice(0, 1)), stamps.counts(axis.values, slice(-1, None))
        for unit in dates.UNITS:
            first, last = (float(end[0]) * unit for end in ends)
            # Near 1970 the start fits every unit; they are a thousand apart, so the end tells.
            fits = dates.is_set(header.start) or abs(last - header.end) <= (last - first) / 2
            if abs(first - header.start) <= _SAME_START and fits:
                return axis.values, unit
    return None


def _described(recording: Recording, dataset: Dataset, header: vendor.Header) -> SourceArray:
    if found := _stamps(dataset, header):
        array = recording.stamped(dataset, header.channel_first, *found)
    else:
        array = header.time(recording.array(dataset, header.channel_first))
    array = header.describe(array)
    for axis in plain.beside(dataset, plain.DISTANCE_NAMES[:2], array.channels):
        listed = stamps.counts(axis.values)
        if np.isclose(listed.min(), header.distances.min()):
            units = header.distance_units or fields.text(axis.values, "units")
            return contract.with_distances(array, listed, units)
    return array

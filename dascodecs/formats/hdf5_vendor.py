"""Pairing what DASCore says of an HDF5 file with the datasets in it.

The samples are then read with h5py: DASCore would scale OptoDAS's, and cannot say where in the
file any of them lie.
"""

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

import h5py
import numpy as np

from dascodecs.formats import hdf5, stamps, vendor
from dascodecs.formats.attributes import to_json
from dascodecs.formats.model import CUT_SHORT, File, SourceArray
from dascodecs.store.spans import Folding
from dascodecs.store.times import SECOND, format_duration

# Stamps before 1973 in a file of no known vendor count from its own start, not from 1970.
_EARLIEST_DATE = 10**8 * SECOND


def vendor_arrays(
    file: File, handle: h5py.File, datasets: list[h5py.Dataset], known: vendor.Format
) -> tuple[list[SourceArray], list[str]]:
    """The arrays that DASCore knows of in a file, with their coordinates; and notes on them."""
    arrays: list[SourceArray] = []
    notes: list[str] = []
    for header in vendor.headers(file.path, known):
        free = [item for item in datasets if all(item.name != taken.name for taken in arrays)]
        dataset = _partner(header, free)
        if dataset is None or (known[0] == vendor.CATCH_ALL and header.start < _EARLIEST_DATE):
            continue
        folding = Folding.plain(dataset.shape, header.channel_first)
        found = None
        if dataset.ndim == 3:
            folding = _without_overlap(header, dataset, notes)
        else:
            step = header.step or (header.end - header.start) / max(1, folding.count - 1) or 1
            found = stamps.find_stamps(file, dataset, folding.count, header.start, step)
            count = stamps.recorded_rows(found[0]) if found else header.rows or folding.count
            if count < folding.count:
                notes.append(f"{CUT_SHORT}: the end of {dataset.name} has no times")
            folding = replace(folding, count=count)
        array = header.describe(hdf5.source_array(file, dataset, folding))
        if known[0] == "OptoDAS" and "header/dataScale" in handle:
            scale = to_json(_number(handle["header/dataScale"][()]))
            array = replace(array, metadata=array.metadata | {"data_scale": scale})
        if found:
            arrays.append(stamps.with_stamps(array, *found))
        else:
            arrays.append(header.time(array, _stated_step(known[0], header, dataset)))
    return arrays, notes


def _partner(header: vendor.Header, datasets: list[h5py.Dataset]) -> h5py.Dataset | None:
    """The first dataset of the header's shape, or else the largest that has rows to spare."""
    zone = "/".join(header.metadata.get(key, "") for key in ("group", "source", "zone"))
    fitting: list[tuple[bool, int, int, h5py.Dataset]] = []
    for dataset in datasets:
        # Only Febus stores blocks, and it names their group.
        if dataset.ndim == 2 or (dataset.ndim == 3 and dataset.parent.name == f"/{zone}"):
            folding = Folding.plain(dataset.shape, header.channel_first)
            if folding.channels == len(header.distances) and folding.rows >= (header.rows or 1):
                fitting.append((folding.rows != header.rows, -folding.rows, len(fitting), dataset))
    return min(fitting)[-1] if fitting else None


def _without_overlap(header: vendor.Header, dataset: h5py.Dataset, notes: list[str]) -> Folding:
    """Fold Febus's blocks onto the rows that DASCore keeps of each."""
    blocks, length, _ = dataset.shape
    step, count = header.step or 1, (header.rows or 0) // blocks
    times = np.ravel(dataset.parent.parent["time"][()]) * float(SECOND)
    origin = times[0] + dataset.parent.attrs["Origin"][1] * 1e6
    first = round((header.start - origin) / step)
    if count * blocks != header.rows or not 0 <= first <= length - count:
        raise ValueError(f"the blocks of {dataset.name} do not fit its header")
    if count < length:
        notes.append(
            f"{length - count} of the {length} rows in each block of {dataset.name} are overlap: "
            "not in data, but kept for restore"
        )
    if len(times) == blocks and (np.abs(np.diff(times) / (count * step) - 1) > 0.5).any():
        notes.append(
            f"the blocks of {dataset.name} are not all stamped {format_duration(count * step)} "
            "apart, as the header implies; the time axis follows the header, as in DASCore"
        )
    return Folding(dataset.shape, False, first, count)


def _stated_step(name: str, header: vendor.Header, dataset: h5py.Dataset) -> Fraction | None:
    """The step in nanoseconds, from the field that DASCore takes and rounds."""

    def exact(value: Any) -> Fraction:
        return Fraction(
            str(to_json(number) if isinstance(number := _number(value), bytes) else number)
        )

    with suppress(LookupError, ValueError, ZeroDivisionError):
        if name == "APSensing":
            return SECOND / exact(dataset.file["ProcessingServer/DataRate"][()])
        if name == "Silixa_H5":
            return SECOND / exact(dataset.attrs["SamplingFrequency[Hz]"])
        if name == "PRODML":
            return SECOND / exact(dataset.parent.attrs["OutputDataRate"])
        if name == "OptoDAS":
            axis = f"header/dimensionRanges/dimension{int(header.channel_first)}"
            return SECOND * exact(dataset.file[axis]["unitScale"][()])
        if name == "febus":
            zone = dataset.parent.attrs
            if "Version" in zone or exact(zone["SamplingRate"]) >= 10**8:
                return 10**6 * exact(zone["Spacing"][1])
            return SECOND / exact(zone["SamplingRate"])
    return None


def _number(value: Any) -> Any:
    return np.ravel(value)[0]

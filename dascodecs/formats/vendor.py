"""Asking DASCore about the formats that have no module here, through its public functions."""

import functools
import importlib.metadata
import importlib.util
import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.times import SECOND
from dascodecs.errors import DascodecsError
from dascodecs.formats import contract
from dascodecs.formats.attributes import to_json
from dascodecs.formats.model import SourceArray, unreadable

Format = tuple[str, str]

INSTALL_HINT = "install dascodecs[das] to read more formats"
# Merely looking at a pickle runs the code in it. Any file with arrays named "data" and "time"
# passes for H5Simple, and is better read without.
_NEVER_TRIED = ("PICKLE", "H5SIMPLE", "DASCODECS")
_NOT_METADATA = {"coords", "dims", "path", "history", "file_format", "file_version"}

# The format of the last file, which the next one probably shares.
_recent: list[str] = []


@dataclass(frozen=True)
class Header:
    """What DASCore says of one array. Times are nanoseconds; None stands for uneven."""

    channel_first: bool
    start: int
    end: int
    step: int | None
    distances: NDArray[np.float64]
    distance_units: str
    metadata: dict[str, Any]

    @property
    def rows(self) -> int | None:
        return round((self.end - self.start) / self.step) + 1 if self.step else None

    def describe(self, array: SourceArray) -> SourceArray:
        """Give an array these distances and this metadata."""
        array = contract.with_distances(array, self.distances, self.distance_units)
        return contract.with_meaning(array, **self.metadata)

    def time(self, array: SourceArray) -> SourceArray:
        """Give an array a regular time axis, if the header has one.

        DASCore rounds the step to a nanosecond, which at 30 kHz loses 0.6 ms a minute; a whole
        number of hertz is likelier than a step just beside it.
        """
        if not self.step:
            return array
        whole = Fraction(SECOND, max(1, round(SECOND / self.step)))
        step = whole if abs(whole - self.step) < 1 else Fraction(self.step)
        array = contract.with_clock(array, self.start, step)
        assert array.timing is not None
        # The rate may have been worked out from two rounded times.
        slack = 1 / self.step + 1000 / max(1, self.end - self.start)
        return replace(array, timing=replace(array.timing, slack=slack))


def available() -> bool:
    """Tell whether DASCore is installed."""
    if "dascore" in sys.modules:
        return sys.modules["dascore"] is not None
    return importlib.util.find_spec("dascore") is not None


@functools.cache
def has_plugins() -> bool:
    """Tell whether another package has taught DASCore a format."""
    readers = importlib.metadata.entry_points(group="dascore.fiber_io")
    return any(it.module.partition(".")[0] not in ("dascore", "dascodecs") for it in readers)


def recognise(path: Path) -> Format | None:
    """The name and version of a file's format, or None if DASCore knows none that fits."""
    with _asking(path):
        import dascore
        from dascore.exceptions import UnknownFiberFormatError

        known = sorted(dascore.io.FiberIO.manager.known_formats - set(_NEVER_TRIED))
        for name in sorted(known, key=lambda n: n not in _recent):
            try:
                found: Format = dascore.get_format(path, file_format=name)
            except UnknownFiberFormatError:
                continue
            _recent[:] = [name]
            return found
    return None


def same_units(one: str, other: str | None) -> bool:
    """Whether two texts name the same unit. Without DASCore, only their spaces may differ."""
    if other is None or one.replace(" ", "") == other.replace(" ", ""):
        return other is not None
    try:
        from dascore.units import get_quantity

        return _units(get_quantity(one)) == _units(get_quantity(other))
    except Exception:  # its parser raises errors of every class
        return False


def known_units(text: Any) -> str | None:
    """Units, if DASCore can parse them. Without it, only metres are vouched for."""
    if text in ("m", "") or not available():
        return "m" if text == "m" else None
    from dascore.units import get_quantity

    try:
        return str(text) if get_quantity(text) is not None else None
    except Exception:  # its parser raises errors of every class
        return None


def headers(path: Path, known: Format) -> list[Header]:
    """Describe each array of time and distance in a file."""
    with _asking(path, f" as {known[0]}"):
        import dascore

        found, scanned = [], dascore.scan(path, *known, progress=None)
        if not scanned:
            # Scanning turns a file's faults into warnings, and reading raises them.
            dascore.read(path, *known)
        for number, about in enumerate(scanned):
            dims = about.dim_tuple
            if len(dims) != 2 or "time" not in dims or not {*dims} <= {*about.coords}:
                continue
            time, across = about.coords["time"], dims[1 - dims.index("time")]
            if not isinstance(time.min, np.datetime64) or np.isnat(time.min):
                continue
            start, end = (int(t.astype("M8[ns]").astype(np.int64)) for t in (time.min, time.max))
            even = time.step is not None and time.step > np.timedelta64(0)
            step = int(time.step.astype("m8[ns]").astype(np.int64)) if even else None
            distances = _even_values(about.coords[across])
            if distances is None:
                moment = dascore.read(
                    path, *known, time=(time.min, time.min + 3 * (step or SECOND))
                )
                distances = moment[min(number, len(moment) - 1)].coords.get_array(across)
            units = _units(about.coords[across].units)
            metadata = _metadata(about, known)
            found.append(Header(dims[1] == "time", start, end, step, distances, units, metadata))
        return found


def read_arrays(path: Path, known: Format) -> list[tuple[NDArray[Any], NDArray[np.int64]]]:
    """Read whole arrays, time first, each with the times of its rows."""
    with _asking(path, f" as {known[0]}"):
        import dascore

        return [
            (
                np.moveaxis(np.asarray(patch.data), patch.dims.index("time"), 0),
                patch.get_array("time").astype("M8[ns]").astype(np.int64),
            )
            for patch in dascore.read(path, *known)
            if "time" in patch.dims and len(patch.dims) == 2
        ]


@contextmanager
def _asking(path: Path, how: str = "") -> Iterator[None]:
    """DASCore tries h5py and PyTables on a file of any format, so it runs behind the gate."""
    from dascodecs import hdf5_gate  # most formats need no h5py

    try:
        # The import takes seconds, for which other threads need not wait.
        importlib.import_module("dascore")
        with hdf5_gate.LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (DascodecsError, MemoryError):
        raise
    # Its readers meet an odd header with assertions, and with errors of every class.
    except Exception as error:
        raise unreadable(path, f"DASCore cannot read it{how}: {_cause(error)}") from error


def _cause(error: Exception) -> str:
    """One line. Its models list every field that they refuse, with links to a manual."""
    if callable(listed := getattr(error, "errors", None)) and (faults := listed()):
        return f"its {' '.join(map(str, faults[0]['loc'])) or 'header'} is not valid"
    return str(error).strip().partition("\n")[0] or f"a check fails ({type(error).__name__})"


def _even_values(summary: Any) -> NDArray[np.float64] | None:
    if summary.step is None or not math.isfinite(summary.step) or not summary.step:
        return np.array([summary.min], float) if summary.min == summary.max else None
    count = round((summary.max - summary.min) / abs(summary.step)) + 1
    ends = (summary.min, summary.max) if summary.step > 0 else (summary.max, summary.min)
    return np.linspace(*ends, count, dtype=np.float64)


def _units(quantity: Any) -> str:
    from dascore.units import get_quantity_str

    return get_quantity_str(quantity) or ""


def _metadata(about: Any, known: Format) -> dict[str, Any]:
    dump = about.model_dump(exclude_defaults=True, exclude=_NOT_METADATA)
    found = {key: value for key, value in to_json(dump).items() if not key.startswith("_")}
    if isinstance(length := found.get("gauge_length"), int | float):
        found |= _in_metres(length, found.get("gauge_length_units"))
    return found | {"file_format": f"{known[0]} {known[1]}"}


def _in_metres(length: float, units: str | None) -> dict[str, Any]:
    from dascore.units import convert_units

    if not units:
        return {}
    return {"gauge_length": float(convert_units(length, "m", units)), "gauge_length_units": "m"}

"""Asking DASCore which format a file has, and what its header says."""

import importlib.util
import math
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.errors import DascodecsError, SourceError
from dascodecs.formats.attributes import to_json
from dascodecs.formats.model import SourceArray
from dascodecs.store.breaks import Timing
from dascodecs.store.times import SECOND, Clock

Format = tuple[str, str]

INSTALL_HINT = "install dascodecs[das] to read vendor formats"
# Any file with arrays named "data" and "time" passes for this one, so it is tried last.
CATCH_ALL = "H5Simple"
# Merely looking at a pickle runs the code in it.
_NEVER_TRIED = ("PICKLE",)
_NOT_METADATA = {"coords", "dims", "path", "history", "file_format", "file_version"}

# Some of its readers use PyTables, which is not safe for threads.
_ONE_AT_A_TIME = threading.RLock()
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
        distances = self.distances.astype("<f8").tobytes()
        return replace(
            array, distances=distances, distance_units=self.distance_units, metadata=self.metadata
        )

    def time(self, array: SourceArray, stated: Fraction | None = None) -> SourceArray:
        """Give an array a regular time axis, by the step that its file states if there is one.

        DASCore rounds the step to a nanosecond, which at 30 kHz loses 0.6 ms a minute.
        """
        if not self.step:
            return array
        hertz = max(1, round(SECOND / self.step))
        # Failing that, a whole number of hertz is likelier than a step just beside it.
        guesses = (stated, Fraction(SECOND, hertz))
        step = next((s for s in guesses if s and abs(s - self.step) < 1), Fraction(self.step))
        clock = Clock.every(step, self.start)
        # Without a stated step, a rate may have been worked out from two rounded times.
        slack = 0.0 if stated else 1 / self.step + 1000 / max(1, self.end - self.start)
        return replace(
            array, times=clock, timing=replace(Timing.of(clock, array.rows), slack=slack)
        )


def available() -> bool:
    """Tell whether DASCore is installed."""
    if "dascore" in sys.modules:
        return sys.modules["dascore"] is not None
    return importlib.util.find_spec("dascore") is not None


def recognise(path: Path) -> Format | None:
    """The name and version of a file's format, or None if DASCore knows none that fits."""
    with _asking(path):
        import dascore
        from dascore.exceptions import UnknownFiberFormatError

        known = sorted(dascore.io.FiberIO.manager.known_formats - set(_NEVER_TRIED))
        for name in sorted(known, key=lambda n: (n not in _recent, n == CATCH_ALL.upper())):
            try:
                found: Format = dascore.get_format(path, file_format=name)
            except UnknownFiberFormatError:
                continue
            _recent[:] = [] if found[0] == CATCH_ALL else [name]
            return found
    return None


def headers(path: Path, known: Format, shown: Path | None = None) -> list[Header]:
    """Describe each array of time and distance in a file. Errors call it `shown`."""
    with _asking(shown or path, f" as {known[0]}"):
        import dascore

        reader = dascore.io.FiberIO.manager.get_fiberio(format=known[0], version=known[1])
        found = []
        # Not dascore.scan, which turns a file's faults into warnings.
        for number, item in enumerate(reader.scan(path)):
            about = dascore.PatchAttrs.from_dict(item)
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


def read_arrays(path: Path, known: Format) -> list[NDArray[Any]]:
    """Read whole arrays, time first."""
    with _asking(path, f" as {known[0]}"):
        import dascore

        return [
            np.moveaxis(np.asarray(patch.data), patch.dims.index("time"), 0)
            for patch in dascore.read(path, *known)
            if "time" in patch.dims and len(patch.dims) == 2
        ]


@contextmanager
def _asking(path: Path, how: str = "") -> Iterator[None]:
    try:
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (DascodecsError, MemoryError):
        raise
    # Its readers meet an odd header with assertions, and with errors of every class.
    except Exception as error:
        raise SourceError(
            f"{path}: DASCore cannot read it{how} ({type(error).__name__}: {error}); "
            "--plain stores HDF5 and TDMS files without their coordinates"
        ) from error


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
    found = {key: value for key, value in to_json(dump).items() if value not in ("", "NaN", None)}
    return found | {"file_format": f"{known[0]} {known[1]}"}

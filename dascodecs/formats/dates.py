"""Dates as files write them, and counts of time since one, as nanoseconds since 1970 (UTC)."""

import datetime
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.times import SECOND

# A clock that was never set reads 1904, 1970 or, in a GPS receiver, 1980.
EARLIEST_SET_CLOCK = 11 * 365 * 86400 * SECOND
UNITS = {SECOND: "seconds", 10**6: "milliseconds", 10**3: "microseconds", 1: "nanoseconds"}
_EPOCH = datetime.datetime(1970, 1, 1)
_DATE = re.compile(
    r"""(?: (\d{1,4})-(\d\d?)-(\d\d?) | (\d{4})(\d\d)(\d\d) )
    (?: [T\s_]+ (\d\d?) (?: :?(\d\d?) (?: :?(\d\d?) (?: [.,](\d*) )? )? )? )?
    \s* (?: Z | \(?UTC\)? | GMT )? \s* (?: ([+-]|(?<=\s))(\d\d?) :? (\d\d)? \)? )?""",
    re.VERBOSE | re.IGNORECASE,
)


def parse(text: str) -> int | None:
    """An ISO 8601 or UDUNITS date, in UTC if it has no zone; None if it is no date."""
    match = _DATE.fullmatch(text.strip().strip("\0"))
    if not match:
        return None
    parts = match.groups()
    day, (*clock, fraction, sign, hours, minutes) = parts[:3] if parts[0] else parts[3:6], parts[6:]
    year, month, date, hour, minute, second = (int(part or 0) for part in (*day, *clock))
    try:
        since = datetime.datetime(year, month, date, hour, minute) - _EPOCH
    except ValueError:
        return None
    zone = (int(hours or 0) * 60 + int(minutes or 0)) * (-60 if sign == "-" else 60)
    seconds = since // datetime.timedelta(seconds=1) + second - zone
    return seconds * SECOND + int((fraction or "").ljust(9, "0")[:9]) if second <= 60 else None


def is_set(time: int | None) -> bool:
    """Whether a time comes from a clock that knew the date."""
    return time is not None and EARLIEST_SET_CLOCK < time < 1 << 63


def from_counts(counts: NDArray[Any], unit: int, epoch: int = 0) -> NDArray[np.int64]:
    """The times that lie `counts` of `unit` nanoseconds after `epoch`. Raises ValueError."""
    rough = counts.astype(np.float64) * unit
    if not (np.abs(rough + float(epoch)) < 2.0**63).all():
        raise ValueError("it has time stamps that are not within the years 1678 to 2261")
    # The epoch may be out of range, as the year 1 is, so its whole units are added first.
    units, rest = divmod(epoch, unit)
    whole = np.floor(counts) if counts.dtype.kind == "f" else counts
    times: NDArray[np.int64] = (whole.astype(np.int64) + units) * unit + rest
    if counts.dtype.kind == "f":
        times += np.rint((counts.astype(np.float64) - whole) * unit).astype(np.int64)
    return times


def unit_of(count: float) -> int | None:
    """The unit in which a count since 1970 is a date. Units are 1000 apart, so only one can be."""
    fitting = (unit for unit in UNITS if EARLIEST_SET_CLOCK < float(count) * unit < 2.0**63)
    return next(fitting, None)

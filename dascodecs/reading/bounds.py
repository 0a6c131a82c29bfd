"""Spans of time, distance and channels, as people write them. Each includes both its ends."""

import datetime
import math
import numbers
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.times import SECOND, parse_time
from dascodecs.errors import OptionError
from dascodecs.formats.cf import time_unit

Bounds = tuple[Any, Any] | list[Any] | slice | None
Ends = tuple[int | None, int | None]

_DURATION = re.compile(r"\+?\s*(-?(?:\d+\.?\d*|\.\d+))\s*([^\W\d]+)")
# A larger number of seconds is a count since 1970, more likely than a length of three years.
_LONGEST_SECONDS = 10**8


@dataclass(frozen=True)
class Spans:
    """The ends that a user gave; None is an open one."""

    time: tuple[Any, Any]
    distance: tuple[Any, Any]
    channel: tuple[Any, Any]

    @classmethod
    def of(cls, time: Bounds, distance: Bounds, channel: Bounds | int) -> "Spans":
        one = isinstance(channel, numbers.Integral)
        channels = _pair("channel", (channel, channel) if one else channel)
        spans = cls(_pair("time", time), _pair("distance", distance), channels)
        for end in spans.distance:
            if end is not None and not (isinstance(end, numbers.Real) and end == end):
                raise OptionError(f"a distance must be a number, not {end!r}")
        for end in spans.channel:
            if end is not None and not (isinstance(end, numbers.Integral) and int(end) >= 0):
                raise OptionError(f"channels are whole numbers from 0, not {end!r}")
        return spans

    def times(self, earliest: Callable[[], int]) -> Ends:
        """In nanoseconds. A duration counts from the start, or else from the `earliest` time."""
        start, end = self.time
        low = None if start is None else parse_time(start)
        if end is None:
            return low, None
        if (length := _duration(end)) is None:
            return low, parse_time(end)
        return low, (earliest() if low is None else low) + length

    def rows(self) -> Ends:
        """The span of time, for a store that only numbers its rows."""
        for end in self.time:
            if end is not None and not isinstance(end, numbers.Integral):
                raise OptionError(
                    f"this store has no times, so select by row number, not by {end!r}"
                )
        low, high = (None if end is None else int(end) for end in self.time)
        return low, high

    def columns(self, distances: NDArray[Any]) -> NDArray[np.intp]:
        """The channels that are inside both the span of distance and that of channels."""
        inside, channels = np.ones(len(distances), bool), np.arange(len(distances))
        for values, (low, high) in (distances, self.distance), (channels, self.channel):
            if low is not None:
                inside &= values >= float(low)
            if high is not None:
                inside &= values <= float(high)
        return np.flatnonzero(inside)


def _pair(name: str, bounds: Any) -> tuple[Any, Any]:
    if bounds is None or bounds is ...:
        return None, None
    if isinstance(bounds, slice) and bounds.step is None:
        bounds = bounds.start, bounds.stop
    if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        raise OptionError(f"{name} must be a pair (start, end), not {bounds!r}")
    start, end = (None if bound is ... else bound for bound in bounds)
    return start, end


def _duration(value: Any) -> int | None:
    """The nanoseconds in a length of time; None for what may be a moment."""
    import pandas as pd

    if isinstance(value, datetime.timedelta | np.timedelta64):
        with suppress(ValueError, OverflowError):
            if not pd.isna(value):
                return int(pd.Timedelta(value).as_unit("ns").value)
        raise OptionError(f"{value!r} is not a fixed length of under 292 years")
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        is_length = math.isfinite(value) and abs(float(value)) < _LONGEST_SECONDS
        return round(Fraction(str(value)) * SECOND) if is_length else None
    match = _DURATION.fullmatch(value.strip()) if isinstance(value, str) else None
    if match is None:
        return None
    if not (unit := time_unit(match[2])):
        raise OptionError(f"{value!r} is no length of time: its unit may be ms, s, min, h or d")
    return round(Fraction(match[1]) * unit)

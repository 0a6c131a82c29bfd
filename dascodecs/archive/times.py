"""Times as whole nanoseconds since 1970 (UTC), and regular time axes that do not drift."""

import datetime
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray

from dascodecs.errors import OptionError

SECOND = 10**9
# Fine enough for a nanosecond in 10^12 samples, and coarse enough for int64 products.
_LARGEST_DENOMINATOR = 10**6

# An integer of up to so many bits: any file system's time fits, in nanoseconds. Others have 63.
Wide = Annotated[int, 92]


@dataclass(frozen=True)
class Clock:
    """Row `i` is at ``start + (first + i) * numerator / denominator``, to the nearest unit.

    Each time is computed from the start, so rounding never adds up.
    """

    start: int
    numerator: Wide
    denominator: int
    first: int = 0

    @classmethod
    def every(cls, step: Fraction, start: int) -> Self:
        """The clock that ticks every `step` nanoseconds."""
        step = step.limit_denominator(_LARGEST_DENOMINATOR)
        return cls(start, step.numerator, step.denominator)

    @property
    def step(self) -> float:
        return self.numerator / self.denominator

    def at(self, row: int) -> int:
        ticks = (self.first + row) * self.numerator
        return self.start + (ticks + self.denominator // 2) // self.denominator

    def read(self, rows: slice) -> NDArray[np.int64]:
        whole, part = divmod(self.numerator, self.denominator)
        # Counted from a row that falls on a whole nanosecond, so that the products stay small.
        behind = (self.first + rows.start) % self.denominator
        ticks = np.arange(behind, behind + rows.stop - rows.start, dtype=np.int64)
        times = ticks * whole
        if part:
            times += (ticks * part + self.denominator // 2) // self.denominator
        times += self.at(rows.start - behind)
        return times


def step_of(sample_rate: Any) -> Fraction:
    """The nanoseconds between samples at a rate in hertz."""
    is_number = isinstance(sample_rate, numbers.Real) and not isinstance(sample_rate, bool)
    if not (is_number and math.isfinite(sample_rate) and 1e-6 <= sample_rate <= SECOND):
        raise OptionError(f"the sample rate must be from 1e-6 to 1e9 Hz, not {sample_rate!r}")
    # Through its digits: 0.1 means a tenth, not the float nearest to it.
    return SECOND / Fraction(str(sample_rate))


def sample_rate_in(attributes: Mapping[str, Any]) -> float | None:
    """A group's rate in hertz. A user or a vendor may have given the name another meaning."""
    value = attributes.get("sample_rate")
    return value if isinstance(value, int | float) and 1e-6 <= value <= SECOND else None


def parse_time(value: Any) -> int:
    """Nanoseconds for an ISO 8601 text, datetime, datetime64 or UTCDateTime; UTC by default."""
    import pandas as pd

    if type(getattr(value, "ns", None)) is int and abs(value.ns) < 1 << 63:
        return int(value.ns)
    problem = f"{value!r} is not a time from 1678 to 2261; write it as 2024-05-01T12:00:00"
    if not isinstance(value, str | datetime.date | np.datetime64):
        raise OptionError(problem)
    try:
        # Any other order of day and month would be a guess.
        stamp = pd.to_datetime(value, format="ISO8601") if isinstance(value, str) else value
        stamp = pd.Timestamp(stamp)
        if pd.isna(stamp):
            raise ValueError
        return int(stamp.as_unit("ns").value)
    except (ValueError, OverflowError):
        raise OptionError(problem) from None


def format_time(time: int) -> str:
    """ISO 8601, with as many digits as it needs."""
    return str(np.datetime64(int(time), "ns")).rstrip("0").rstrip(".")


def format_duration(nanoseconds: float) -> str:
    """A duration in the unit that suits it."""
    if abs(nanoseconds) >= 86400 * SECOND:
        return f"{nanoseconds / (86400 * SECOND):.1f} days"
    for unit, name in (SECOND, "s"), (10**6, "ms"), (10**3, "us"):
        if abs(nanoseconds) >= unit:
            return f"{nanoseconds / unit:.9g} {name}"
    return f"{nanoseconds:.0f} ns"

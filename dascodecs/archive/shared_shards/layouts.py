"""The three layouts, which differ only in the size of the slot that each chunk owns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from dascodecs.adapters.shard import check_layout
from dascodecs.errors import OptionError

MARGIN = 0.1
_SAMPLED_TASKS = 5
# Not the mean: chunks differ, and padded ones at the edges would pull it down.
_SAMPLED_QUANTILE = 0.9


@dataclass(frozen=True)
class Layout:
    """A layout by name, with what "hybrid" needs."""

    name: str
    expected_ratio: float | None
    margin: float

    def __post_init__(self) -> None:
        check_layout(self.name)
        if self.expected_ratio is not None and not 0 < _number(self.expected_ratio) < math.inf:
            raise OptionError(f"expected_ratio must be above 0, not {self.expected_ratio!r}")
        if not 0 <= _number(self.margin) < 1:
            raise OptionError(f"margin must be at least 0 and below 1, not {self.margin!r}")

    def slot_bytes(
        self, chunk_bytes: int, tasks: int, sample: Callable[[Sequence[int]], list[int]]
    ) -> int:
        """The size of a slot, or 0 for none. `sample` gives the chunk sizes of some tasks."""
        if self.name != "hybrid":
            return chunk_bytes if self.name == "sparse" else 0
        if self.expected_ratio is not None:
            expected = chunk_bytes / self.expected_ratio
        else:
            count = min(tasks, _SAMPLED_TASKS)
            sizes = sample([(2 * i + 1) * tasks // (2 * count) for i in range(count)])
            expected = float(np.quantile(sizes or [chunk_bytes], _SAMPLED_QUANTILE))
        return max(1, math.ceil(expected / (1 - self.margin)))


def _number(value: object) -> float:
    return float(value) if isinstance(value, Real) else math.nan

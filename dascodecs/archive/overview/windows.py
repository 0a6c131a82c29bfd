"""The windows of an overview: ranges of rows, none of which spans a chunk's end or a long gap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.records.manifest import Track
from dascodecs.archive.times import SECOND, sample_rate_in

# A window takes about a byte for each channel, which must stay small beside its samples.
_LEAST_BYTES = 960
_ROWS_WITHOUT_A_RATE = 1024
# A window ends at a step in time that is so many times its usual one.
_JUMP = 64


def choose_window(track: Track) -> None:
    """Give a track the divisor of its chunks' rows that is nearest a second, and not too short."""
    chunk_rows, itemsize, step = (
        track.chunks[0],
        np.dtype(track.kind.dtype).itemsize,
        track.kind.step,
    )
    ideal = SECOND / step if step else sample_rate_in(track.group_attributes)
    ideal = ideal or _ROWS_WITHOUT_A_RATE
    small = [n for n in range(1, math.isqrt(chunk_rows) + 1) if chunk_rows % n == 0]
    divisors = sorted({*small, *(chunk_rows // n for n in small)})
    long_enough = [n for n in divisors if n * min(itemsize, 4) >= _LEAST_BYTES] or [chunk_rows]
    track.window = min(long_enough, key=lambda n: abs(math.log(n / ideal)))


@dataclass(frozen=True)
class Windows:
    """Window `i` has the rows from ``edges[i]`` to before ``edges[i + 1]``.

    `starts` and `ends` are the earliest and latest time in each.
    """

    edges: NDArray[np.int64]
    starts: NDArray[np.int64]
    ends: NDArray[np.int64]

    @classmethod
    def of(cls, times: NDArray[np.int64], top: int, size: int) -> "Windows":
        """Those of the rows from `top`, a multiple of `size`, that have these times."""
        edges, steps = np.append(np.arange(0, len(times), size), len(times)), np.diff(times)
        if not steps.size or 0 < steps.max() <= _JUMP * int(steps.min()):
            return cls(top + edges, times[edges[:-1]], times[edges[1:] - 1])
        jumps = [a + 1 + _jumps(steps[a : b - 1]) for a, b in pairwise(edges)]
        edges = np.sort(np.concatenate([edges, *jumps]))
        earliest, latest = (way.reduceat(times, edges[:-1]) for way in (np.minimum, np.maximum))
        return cls(top + edges, earliest, latest)

    @classmethod
    def joined(cls, some: Sequence["Windows"]) -> "Windows":
        """Of windows that follow one another."""
        return cls(
            np.concatenate([it.edges[:-1] for it in some] + [some[-1].edges[-1:]]),
            np.concatenate([it.starts for it in some]),
            np.concatenate([it.ends for it in some]),
        )

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, some: slice) -> "Windows":
        return Windows(self.edges[some.start : some.stop + 1], self.starts[some], self.ends[some])

    def touching(self, rows: slice) -> slice:
        """The windows that have any of some rows."""
        first = int(np.searchsorted(self.edges[1:], rows.start, "right"))
        return slice(first, max(first, int(np.searchsorted(self.edges[:-1], rows.stop))))

    def edges_in(self, rows: slice) -> NDArray[np.int64]:
        """Those in a chunk's rows, counted from its first."""
        return self[self.touching(rows)].edges - int(rows.start)

    def merged(self, size: int) -> tuple["Windows", NDArray[np.intp]]:
        """Windows of up to `size` rows, and the first of ours in each.

        Two of ours stay apart if the gap between them is over twice as long as any of ours.
        """
        apart = np.abs(self.starts[1:] - self.ends[:-1])
        longest = int((self.ends - self.starts).max()) or (apart.min() if apart.size else 0)
        is_first = (np.diff(self.edges[:-1] // size) > 0) | (apart > 2 * longest)
        firsts = np.append(0, 1 + np.flatnonzero(is_first))
        starts = np.minimum.reduceat(self.starts, firsts)
        edges = np.append(self.edges[firsts], self.edges[-1])
        return Windows(edges, starts, np.maximum.reduceat(self.ends, firsts)), firsts


def _jumps(steps: NDArray[np.int64]) -> NDArray[np.intp]:
    sizes = np.abs(steps)
    moving = sizes[sizes > 0]
    if not moving.size or moving.max() // _JUMP <= moving.min():
        return np.empty(0, np.intp)
    usual = np.partition(moving, (moving.size - 1) // 2)[(moving.size - 1) // 2]
    return np.flatnonzero(sizes // _JUMP > usual)

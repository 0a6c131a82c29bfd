"""Finding samples that end a file as text, one to a line, as Febus's G1 writes them."""

from itertools import accumulate, groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.kept import decimals
from dascodecs.archive.kept.runs import Coding, Run

# A run that is in two windows is not masked, so runs are short.
_LINES_IN_RUN = 2048
# Each line that is spelled otherwise ends a run, whose fields take more room than the line.
_LEAST_SHARE = 0.9


def runs_of(content: bytes, values: NDArray[Any]) -> list[Run]:
    """The runs of the lines that spell (time, channel) `values`; none if many do not."""
    lines = content.splitlines(keepends=True)[-values.size :]
    if values.dtype != np.float64 or len(lines) != values.size or not lines:
        return []
    usual = next((line for line in lines if b"." in line), lines[0])
    places, word = len(usual.rstrip().partition(b".")[2]), 1 + usual.endswith(b"\r\n")
    if places > decimals.MOST_DECIMALS:
        return []
    offsets = list(accumulate(map(len, lines), initial=len(content) - sum(map(len, lines))))
    samples, channels = values.ravel().tolist(), values.shape[1]

    def kind(at: int) -> tuple[bool, int, int]:
        row, column = divmod(at, channels)
        return lines[at] == decimals.line(samples[at], places, word), row, column // _LINES_IN_RUN

    found = []
    for (is_foretold, row, _), some in groupby(range(len(lines)), kind):
        first, *others = some
        count, start = 1 + len(others), offsets[first]
        if is_foretold:
            span = start, 1, offsets[first + count] - start, 0, 0, row, first % channels, 0
            found.append(Run(*span, Coding.DECIMAL, word, 0, places, count))
    return found if sum(run.samples for run in found) >= _LEAST_SHARE * values.size else []

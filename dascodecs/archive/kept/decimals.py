"""Samples as lines of text, each a number with a fixed count of decimals."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.kept.runs import Run

MOST_DECIMALS = 30
# By a run's `word`.
LINE_ENDS = {1: b"\n", 2: b"\r\n"}


def line(value: float, decimals: int, word: int) -> bytes:
    """The line that is foretold for a sample."""
    return b"%.*f" % (decimals, value) + LINE_ENDS[word]


def mask(run: Run, text: NDArray[np.uint8], values: NDArray[Any]) -> None:
    """Take values out of their text, which leaves zeros; done again, it puts them back."""
    lines = (line(value, run.skip, run.word) for value in values.ravel().tolist())
    expected = np.frombuffer(b"".join(lines), np.uint8)[: len(text)]
    text[: len(expected)] ^= expected

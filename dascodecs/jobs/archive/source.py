"""What the planner and the writer need to know of a source file, whatever its format."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Source(ABC):
    """The samples of one file, seen as a (time, channel) array.

    It travels between workers, so it holds no open file.

    Attributes
    ----------
    path : Path
        Absolute, since workers have their own working folders.
    size : int
        The size of the file in bytes when it was scanned.
    dtype : numpy.dtype
        As the file stores it, byte order included.
    notes : tuple of str
        What a user should know about how the file was understood. They do not name the file,
        so that a note that holds for thousands is shown once.
    """

    path: Path
    size: int
    rows: int
    channels: int
    dtype: np.dtype[Any]
    notes: tuple[str, ...]

    @abstractmethod
    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        """Copy samples into the first columns of C-contiguous `out`, from its row `at` on."""

    @abstractmethod
    def origin(self) -> dict[str, Any]:
        """Say, as JSON, where and how the file holds the samples."""

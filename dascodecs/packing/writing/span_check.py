"""Checking that a file's samples lie where its spans say."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.grid import extents
from dascodecs.archive.kept.spans import Span
from dascodecs.errors import MismatchError
from dascodecs.formats import hdf5, hdf5_kept
from dascodecs.formats.model import File, SourceArray


@dataclass(frozen=True)
class _Line:
    """One line of a span, with its bytes."""

    span: Span
    content: NDArray[np.uint8]


class SpanCheck(ExitStack):
    """Makes sure that the bytes left out are the samples that the store gets.

    Of samples that lie in one piece, the first and last lines prove the rest. A table of chunks
    proves nothing, so there every span is compared with a plain read.
    """

    def __init__(self, file: File, arrays: tuple[SourceArray, ...]) -> None:
        super().__init__()
        self._file, self._arrays = file, arrays
        # All of these go by the number of the array, which is a span's owner.
        self._first_lines: dict[int, _Line] = {}
        self._last_lines: dict[int, _Line] = {}
        self._read: dict[int, Callable[..., None]] = {}
        self._chunked: set[int] = set()
        for owner, array in enumerate(arrays):
            self._read[owner] = array.samples.read_into
            if isinstance(array.samples, hdf5.Hdf5Samples):
                reader = self.enter_context(hdf5_kept.library_reader(file, array.samples))
                self._read[owner] = reader.read_into
                if reader.is_chunked:
                    self._chunked.add(owner)

    def add(self, span: Span, content: NDArray[np.uint8]) -> None:
        """Take the next span of samples in the file."""
        if span.owner in self._chunked:
            self._compare(span, content)
        else:
            line = _Line(span.part(span.lines - 1, 1), content[-span.width - span.pad :].copy())
            self._first_lines.setdefault(span.owner, line)
            self._last_lines[span.owner] = line

    def finish(self) -> None:
        """Compare the lines that were put by, once the file has been read."""
        for line in *self._first_lines.values(), *self._last_lines.values():
            self._compare(line.span, line.content)

    def _compare(self, span: Span, content: NDArray[np.uint8]) -> None:
        array = self._arrays[span.owner]
        rows, channels = span.region(array.dtype.itemsize)
        expected = np.empty(extents((rows, channels)), array.dtype)
        self._read[span.owner](expected, 0, rows, channels)
        if expected.tobytes() != span.samples(content, array.dtype).tobytes():
            raise MismatchError(f"{self._file.path}: {array.name} is not where its header says")

"""Checking that a file's samples lie where its spans say."""

from collections.abc import Callable
from contextlib import ExitStack
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.grid import extents
from dascodecs.archive.kept.spans import Span
from dascodecs.errors import MismatchError
from dascodecs.formats import hdf5, hdf5_kept
from dascodecs.formats.model import File, SourceArray


class SpanCheck(ExitStack):
    """Makes sure that the bytes left out are the samples that the store gets.

    Of samples that lie in one piece, the first and last lines prove the rest. A table of chunks
    proves nothing, so there every span is compared with a plain read.
    """

    def __init__(self, file: File, arrays: tuple[SourceArray, ...]) -> None:
        super().__init__()
        self._file, self._arrays = file, arrays
        self._ends: dict[int, list[tuple[Span, NDArray[np.uint8]]]] = {}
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
        if span.owner in self._chunked:
            self._compare(span, content)
        else:
            line = span.part(span.lines - 1, 1), content[-span.width - span.pad :].copy()
            self._ends.setdefault(span.owner, [line, line])[1] = line

    def finish(self) -> None:
        for span, content in chain(*self._ends.values()):
            self._compare(span, content)

    def _compare(self, span: Span, content: NDArray[np.uint8]) -> None:
        array = self._arrays[span.owner]
        rows, channels = span.region(array.dtype.itemsize)
        expected = np.empty(extents((rows, channels)), array.dtype)
        self._read[span.owner](expected, 0, rows, channels)
        if expected.tobytes() != span.samples(content, array.dtype).tobytes():
            raise MismatchError(f"{self._file.path}: {array.name} is not where its header says")

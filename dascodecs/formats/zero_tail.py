"""Noticing a file that has its full size, but whose end was never written.

Many programs that copy or record reserve a file's room first, and so a half-copied file ends in
zeros. Its header still promises every sample. A dead recording has the same bytes, so the zeros are
stored as they are, and a note puts them in doubt. A sound file costs one read of a few bytes.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.kept import runs
from dascodecs.archive.kept.spans import Span
from dascodecs.formats import remarks
from dascodecs.formats.model import File, Source, SourceArray
from dascodecs.formats.run_samples import Masking
from dascodecs.formats.span_samples import SpanSamples, read_bytes
from dascodecs.notes import Note

# Fewer zeros than this may be the samples of a quiet moment.
LEAST_BYTES = 32
_READ_BYTES = 1 << 20
# Steim frames end in unused words, and their decoder notices any that are missing.
_SELF_CHECKING = runs.Coding.STEIM1, runs.Coding.STEIM2


def is_in(file: File) -> bool:
    """Whether a file ends in zeros. Padding does so too, so this alone is no sign of harm."""
    with file.path.open("rb") as stream:
        stream.seek(max(0, file.size - LEAST_BYTES))
        return not any(stream.read(LEAST_BYTES))


# A dead recording's tail is long, and its file is opened for each block.
@lru_cache(maxsize=256)
def start_in(file: File) -> int:
    """The offset from which a file is all zeros; its size if it does not end in any."""
    stop, length = file.size, LEAST_BYTES
    with file.path.open("rb") as stream:
        while stop:
            start = max(0, stop - length)
            block = read_bytes(stream, start, stop - start)
            if block.any():
                return start + len(block.tobytes().rstrip(b"\0"))
            stop, length = start, min(_READ_BYTES, 32 * length)
    return 0


def notes_on(source: Source) -> Iterator[Note]:
    """Say which of a file's samples and coordinates lie in a tail of zeros.

    Samples that only a library can locate are left to their format's module.
    """
    if not is_in(source.file):
        return
    spans = [span for array in source.arrays for span in _spans(array) if span.lines * span.width]
    if spans and _span_ends_blank(source.file, max(spans)):
        yield remarks.zero_tail("samples")
    if any(map(_times_end_blank, source.arrays)):
        yield remarks.zero_tail("times")
    if any(map(_distances_end_blank, source.arrays)):
        yield remarks.zero_tail("distances")


def lines_to_read(line_bytes: int) -> int:
    """How many of the last lines `ends_blank` needs."""
    return max(2, -(-LEAST_BYTES // line_bytes))


def ends_blank(lines: NDArray[np.uint8], are_rows: bool) -> bool:
    """Whether the last lines of an array, as they lie in its file, look unwritten.

    Dead channels at the far end of a fibre leave zeros at the end of every row, and do not count.
    """
    if lines.ravel()[-LEAST_BYTES:].any():
        return False
    if not are_rows or len(lines) < 2 or not lines[-1].any():
        return True
    return bool(lines[-2, -LEAST_BYTES:].any())


def _spans(array: SourceArray) -> Iterator[Span]:
    if isinstance(array.samples, SpanSamples):
        yield from array.samples.spans()
    elif isinstance(array.samples, Masking):
        for run in runs.from_table(array.samples.runs()):
            if run.coding not in _SELF_CHECKING:
                yield run.span


def _span_ends_blank(file: File, span: Span) -> bool:
    count = min(span.lines, lines_to_read(span.width))
    # A channel may be as long as the file, and only its end tells.
    width = min(span.width, LEAST_BYTES) if span.channel_first else span.width
    ends = [span.part(line, 1).offset + span.width for line in range(span.lines)[-count:]]
    with file.path.open("rb") as stream:
        lines = np.stack([read_bytes(stream, end - width, width) for end in ends])
    return ends_blank(lines, are_rows=not span.channel_first)


def _times_end_blank(array: SourceArray) -> bool:
    """Blank stamps all give the same time, whatever their unit and origin."""
    if array.times is None or array.timing is None or array.rows < 2:
        return False
    if array.timing.step and not array.timing.disorder:
        return False
    before_last, last = array.times.read(slice(array.rows - 2, array.rows))
    return bool(before_last == last)


def _distances_end_blank(array: SourceArray) -> bool:
    distances = np.frombuffer(array.distances or b"")
    return len(distances) > 1 and bool(distances[-2] == distances[-1])

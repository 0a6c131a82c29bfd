"""Reading samples that lie in a file in another form, or among those of another array."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.grid import extents
from dascodecs.archive.kept import masks, runs, words
from dascodecs.archive.kept.runs import Run
from dascodecs.errors import MismatchError
from dascodecs.formats.model import File, Samples, SourceArray
from dascodecs.formats.span_samples import (
    SpanSamples,
    clipped,
    place,
    read_bytes,
    read_span,
    touching,
)


class Masking(ABC):
    """Samples whose bytes stay in the kept object, masked. If one array of a file is, all are."""

    @abstractmethod
    def runs(self) -> NDArray[np.int64]:
        """The table of its runs, with owner 0."""


@dataclass(frozen=True)
class RunSamples(Masking):
    """Samples that are words of a fixed size."""

    file: File
    packed_table: bytes

    @classmethod
    def of(cls, file: File, found: Iterable[Run]) -> "RunSamples":
        return cls(file, zlib.compress(runs.to_table(found).tobytes()))

    def runs(self) -> NDArray[np.int64]:
        flat = np.frombuffer(zlib.decompress(self.packed_table), np.int64)
        return flat.reshape(-1, len(Run._fields))

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        table = self.runs()
        table = touching(table, table[:, Run._fields.index("word")], rows, channels)
        with self.file.unchanged(), self.file.path.open("rb") as stream:
            for run in runs.from_table(table):
                for part, content in read_span(stream, clipped(run.span, run.word, rows, channels)):
                    values = words.decode(run, run.moved(part).words(content, part.offset))
                    place(out, at, part, values.T if run.channel_first else values, rows, channels)


def located(file: File, arrays: Sequence[tuple[np.dtype[Any], Sequence[Run]]]) -> list[Samples]:
    """Readers for the arrays of a file, given the dtype and the runs of each.

    Spans are quicker, and serve if every word has its array's dtype and no run lies in another.
    """
    if sum(run.lines * run.width for _, found in arrays for run in found) > file.size:
        raise ValueError("its header states more samples than it has bytes for")
    plain = all(run == Run.of(run.span, dtype) for dtype, found in arrays for run in found)
    position = 0
    for run in sorted(run for _, found in arrays for run in found if run.lines * run.width):
        plain &= position <= run.offset and run.end + run.pad <= file.size
        position = run.end + run.pad
    if plain:
        return [SpanSamples.of(file, dtype, (run.span for run in found)) for dtype, found in arrays]
    return [RunSamples.of(file, found) for _, found in arrays]


def table_of(file: File, arrays: Sequence[SourceArray]) -> NDArray[np.int64]:
    """The runs of all the arrays of a file, by rising offset. Raises ValueError."""
    tables = [np.empty((0, len(Run._fields)), np.int64)]
    for owner, array in enumerate(arrays):
        if isinstance(array.samples, Masking):
            tables.append(array.samples.runs().copy())
            tables[-1][:, Run._fields.index("owner")] = owner
    table = np.concatenate(tables)
    table = table[np.argsort(table[:, 0], kind="stable")]
    # What restoring would refuse must never be written.
    masks.check(table, file.size, [array.dtype for array in arrays])
    return table


def masked_bytes(
    file: File, arrays: Sequence[SourceArray], table: NDArray[np.int64], digest: Any
) -> Iterator[NDArray[np.uint8]]:
    """Yield all bytes of a file, masked, and update `digest` with them as they were.

    Each window is unmasked again and compared, as a chunk is decoded before it is stored.
    """
    with file.path.open("rb") as stream:
        for start, stop, found in masks.windows(table, file.size):
            original, read = read_bytes(stream, start, stop - start), _remembering(arrays)
            digest.update(original.data)
            masks.apply(masked := original.copy(), start, found, read)
            masks.apply(back := masked.copy(), start, found, read, undo=True)
            if not np.array_equal(back, original):
                raise MismatchError(f"{file.path}: bytes {start} to {stop} would not be restored")
            yield masked


def _remembering(arrays: Sequence[SourceArray]) -> masks.Read:
    seen: dict[str, NDArray[Any]] = {}

    def read(owner: int, box: masks.Box) -> NDArray[Any]:
        if (key := repr((owner, box))) not in seen:
            seen[key] = np.empty(extents(box), arrays[owner].dtype)
            arrays[owner].samples.read_into(seen[key], 0, *box)
        return seen[key]

    return read

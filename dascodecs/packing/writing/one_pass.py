"""Letting the blocks take their samples from the reading that hashes the file.

A *band* is the blocks that lie side by side, and so hold whole rows. A hash has to see a file in
order, so the bands of a file take turns at its one reading, and then encode side by side. `steps`
only changes how tasks get their bytes, never what they store: a block whose file is hashed
elsewhere, or does not lie in the order of its rows, reads for itself.
"""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.encode import workspace
from dascodecs.archive.grid import Region, extents, relative
from dascodecs.archive.kept.spans import Span, from_table
from dascodecs.archive.records.journal import Outcome, Receipt, Task
from dascodecs.codecs.arrays import copy_into
from dascodecs.errors import MismatchError, SourceError
from dascodecs.formats.model import SourceArray
from dascodecs.packing.writing.blocks import BlockTask
from dascodecs.packing.writing.keep import KeepTask, KeptWriter
from dascodecs.packing.writing.tasks import Recheck

Work = Task | Recheck

# A thread holds a band, and there are up to two threads to a core.
_BAND_BYTES = 192 << 20
# The most that a pass holds of kept bytes, and of samples that were read before their band's turn.
_HELD_BYTES = 64 << 20


@dataclass(frozen=True)
class Finished:
    """A task's receipt, with the name of the store that it belongs to."""

    store: str
    receipt: Receipt

    @classmethod
    def of(cls, task: Task, outcome: Outcome) -> Self:
        return cls(task.location.last_name, Receipt.of(task, outcome))


@dataclass(frozen=True)
class _Piece:
    """Samples of a file's main array, and the region of that array which they fill."""

    region: Region
    values: NDArray[Any]


class _Pass:
    """The one reading of a file, which goes only as far as its main array's rows are asked for."""

    def __init__(self, task: KeepTask) -> None:
        self.task, self.array = task, task.arrays[0]
        # Set when the turn that was made last has ended.
        self.last_turn: threading.Event | None = None
        # What has ended a turn badly.
        self.error: BaseException | None = None
        self._writer: KeptWriter | None = None
        self._is_shared = False
        # The first parts of the kept object.
        self._kept_parts: list[bytes] = []
        # Samples that were read with those of an earlier band.
        self._early_pieces: list[_Piece] = []

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        """As `Samples.read_into`. Rows must be asked for in order, but some may be left out."""
        if self._writer is None:
            self._writer = KeptWriter(self.task)
            self._is_shared = _can_be_shared(self._writer, self.array)
        if not self._is_shared:
            self.array.samples.read_into(out, at, rows, channels)
            return
        with self.task.file.unchanged():
            target = out[at : at + rows.stop - rows.start, : channels.stop - channels.start]
            self._fill(target, (rows, channels))
            if rows.stop == self.array.rows:
                # Now, so that a band of many small files does not hold them all open.
                self._kept_parts += self._writer.parts()

    def store(self) -> Outcome:
        """Read the rest of the file, and write its kept object."""
        return self.task.store(self._writer or KeptWriter(self.task), self._kept_parts)

    def close(self) -> None:
        """Close the file of a pass that was given up."""
        if self._writer:
            with suppress(SourceError):
                self._writer.close()

    def _fill(self, target: NDArray[Any], wanted: Region) -> None:
        """Read on until `target` has all of the `wanted` region."""
        early_pieces, self._early_pieces = deque(self._early_pieces), []
        missing = target.size
        while early_pieces or missing:
            piece = early_pieces.popleft() if early_pieces else self._next_piece()
            if _overlap(piece.region, wanted):
                part = piece.values[relative(wanted, piece.region)]
                copy_into(target[relative(piece.region, wanted)], part, target.nbytes)
                missing -= part.size
            if piece.region[0].stop > wanted[0].stop:
                self._early_pieces.append(_Piece(piece.region, piece.values.copy()))

    def _next_piece(self) -> _Piece:
        assert self._writer is not None
        dtype = self.array.dtype
        for item in self._writer.progress:
            if isinstance(item, bytes):
                self._kept_parts.append(item)
            elif item.span.owner == 0:
                region = item.span.region(dtype.itemsize)
                return _Piece(region, item.span.samples(item.content, dtype))
        raise MismatchError(f"{self.task.file.path}: {self.array.name} ends before its last row")


def _overlap(one: Region, other: Region) -> bool:
    return all(a.start < b.stop and b.start < a.stop for a, b in zip(one, other, strict=True))


def _can_be_shared(writer: KeptWriter, array: SourceArray) -> bool:
    """Tell whether the file holds each sample once, by rising row, and little else is kept."""
    if writer.packed or len(writer.runs) or writer.kept_bytes > _HELD_BYTES:
        return False
    rows_by_channel, top = np.zeros(array.channels, np.int64), 0
    owners = writer.table[:, Span._fields.index("owner")]
    for span in from_table(writer.table[owners == 0]):
        rows, channels = span.region(array.dtype.itemsize)
        follows = top <= rows.start and (rows_by_channel[channels] == rows.start).all()
        is_narrow = channels.stop - channels.start < array.channels
        is_tall = span.lines * array.channels * array.dtype.itemsize > _HELD_BYTES
        if span.channel_first or not follows or (is_narrow and is_tall):
            return False
        rows_by_channel[channels], top = rows.stop, rows.start
    return bool((rows_by_channel == array.rows).all())


class _Turn:
    """The right to go on with a pass, once the turn that was made before this one has ended."""

    def __init__(self, file_pass: _Pass) -> None:
        self._pass = file_pass
        self._turn_before = file_pass.last_turn
        self._ended = file_pass.last_turn = threading.Event()

    @contextmanager
    def taken(self) -> Iterator[_Pass]:
        if self._turn_before:
            self._turn_before.wait()
        if self._pass.error:
            raise self._pass.error
        yield self._pass
        self._ended.set()

    def fail(self, error: BaseException) -> None:
        """End a turn that has not ended well. Every later one then fails too."""
        if not self._ended.is_set():
            self._pass.error = self._pass.error or error
            self._ended.set()


@dataclass(frozen=True)
class _SingleStep:
    """Work that reads for itself."""

    work: Work

    def run(self) -> list[Finished]:
        task = self.work.task if isinstance(self.work, Recheck) else self.work
        return [Finished.of(task, self.work.run())]


@dataclass(frozen=True)
class _BandStep:
    """Reads the rows of a band, and then writes each of its blocks."""

    tasks: list[BlockTask]
    # For each of the band's sources, a turn at its file's pass if it has one.
    turns: list[_Turn | None]

    def run(self) -> list[Finished]:
        first, last = self.tasks[0].block, self.tasks[-1].block
        band = first.rows, slice(first.region[1].start, last.region[1].stop)
        try:
            values = self._read(band)
        except BaseException as error:
            for turn in self.turns:
                if turn:
                    turn.fail(error)
            raise
        return [
            Finished.of(task, task.store(values[relative(task.block.region, band)]))
            for task in self.tasks
        ]

    def _read(self, band: Region) -> NDArray[Any]:
        task, (rows, channels) = self.tasks[0], band
        values = workspace(extents(band), task.block.grid.dtype, "block")
        # Last first: only the first file can have an earlier band to wait for.
        for source, turn in zip(reversed(task.sources), reversed(self.turns), strict=True):
            if turn is None:
                source.read_into(values, rows.start, channels)
            else:
                with turn.taken() as file_pass:
                    file_pass.read_into(values, source.at - rows.start, source.rows, channels)
        return values


@dataclass(frozen=True)
class _EndOfFileStep:
    """What is left of a `KeepTask` after the bands of its file."""

    turn: _Turn
    open_passes: set[_Pass]

    def run(self) -> list[Finished]:
        with self.turn.taken() as file_pass:
            outcome = file_pass.store()
        self.open_passes.discard(file_pass)
        return [Finished.of(file_pass.task, outcome)]


Step = _SingleStep | _BandStep | _EndOfFileStep


def run_step(step: Step) -> list[Finished]:
    """Run a step, and return the receipts of its tasks."""
    return step.run()


class Passes:
    """Joins tasks into steps for this process. Leave it only when no step is running."""

    def __init__(self) -> None:
        self._open: set[_Pass] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file_pass in self._open:
            file_pass.close()

    def steps(self, all_work: Iterable[Work]) -> Iterator[Step]:
        """Join work that is in the order of `tasks_of`. A step waits only for those before it."""
        # The passes that have bands still to come, by the id of their main array's samples.
        waiting: dict[int, _Pass] = {}
        for _, group in groupby(all_work, _band_of):
            first, *others = group
            if isinstance(first, KeepTask) and first.feeds_blocks:
                file_pass = _Pass(first)
                self._open.add(file_pass)
                waiting[id(file_pass.array.samples)] = file_pass
            elif isinstance(first, BlockTask):
                band = [first, *(task for task in others if isinstance(task, BlockTask))]
                yield from self._steps_of_band(band, waiting)
            else:
                yield _SingleStep(first)
        for file_pass in waiting.values():
            yield _EndOfFileStep(_Turn(file_pass), self._open)

    def _steps_of_band(self, band: list[BlockTask], waiting: dict[int, _Pass]) -> Iterator[Step]:
        first, last = band[0].block, band[-1].block
        sources = band[0].sources
        passes = [waiting.get(id(source.samples)) for source in sources]
        width = last.region[-1].stop - first.region[-1].start
        band_bytes = extents(first.region)[0] * width * first.grid.dtype.itemsize
        if any(passes) and (band_bytes <= _BAND_BYTES or len(band) == 1):
            turns = [_Turn(file_pass) if file_pass else None for file_pass in passes]
            yield _BandStep(band, turns)
        else:
            yield from map(_SingleStep, band)
        for source, file_pass in zip(sources, passes, strict=True):
            if file_pass and source.rows.stop == file_pass.array.rows:
                del waiting[id(source.samples)]
                yield _EndOfFileStep(_Turn(file_pass), self._open)


def _band_of(work: Work) -> object:
    """A key that is the same only for the blocks of one band."""
    if isinstance(work, BlockTask):
        return work.location, work.block.grid.path, work.block.rows.start
    task = work.task if isinstance(work, Recheck) else work
    return task.location, task.name

"""What runs on the workers: encoding a piece of a shard, and writing it at given offsets."""

import os
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from distributed import secede

from dascodecs.errors import DascodecsError, OptionError, StoreError
from dascodecs.system.files import open_for_writing, sync_descriptor, write_at

Position = tuple[int, ...]
Span = tuple[int, int]
"""An offset and a size."""
Task = Callable[[], tuple[Mapping[Position, bytes], Any]]


@dataclass(frozen=True)
class Target:
    """An unfinished shard, in which chunk number n owns `slot` bytes from ``n * slot`` on."""

    path: Path
    grid: tuple[int, ...]
    slot: int


@dataclass
class Receipt:
    """All that the client learns of a piece."""

    path: Path
    written: dict[Position, Span] = field(default_factory=dict)
    waiting: dict[Position, int] = field(default_factory=dict)
    """The sizes of the chunks that have no place yet."""
    extra: Any = None
    error: DascodecsError | None = None
    attempt: uuid.UUID = field(default_factory=uuid.uuid4)
    """Tells this run of the task from a later one, whose bytes need not be the same."""


@dataclass
class Piece:
    """The result of one task. It stays on its worker."""

    receipt: Receipt
    waiting: dict[Position, bytes] = field(default_factory=dict)

    def __sizeof__(self) -> int:
        # dask goes by this when it limits a worker's memory.
        return object.__sizeof__(self) + sum(self.receipt.waiting.values())


def make_piece(target: Target, task: Task) -> Piece:
    """Run a task, write the chunks that fit their slots, and keep the others."""
    piece = Piece(receipt := Receipt(target.path))
    try:
        frames, receipt.extra = task()
        for position, frame in frames.items():
            offset = _chunk_number(position, target.grid) * target.slot
            if target.slot and len(frame) <= target.slot:
                receipt.written[position] = offset, len(frame)
            else:
                piece.waiting[position], receipt.waiting[position] = frame, len(frame)
        if receipt.written:
            with opened(target.path) as descriptor:
                for position, (offset, _) in receipt.written.items():
                    write_at(descriptor, frames[position], offset)
    except DascodecsError as error:
        # Raised on a worker, an error that we have explained would be logged with a traceback.
        receipt.error = error
    return piece


def _chunk_number(position: Position, grid: tuple[int, ...]) -> int:
    try:
        return int(np.ravel_multi_index(position, grid))
    except (TypeError, ValueError) as error:
        raise OptionError(f"a shard of {grid} chunks has no position {position!r}") from error


def get_receipts(_: Sequence[None], *pieces: Piece) -> list[Receipt]:
    """The receipts, without the bytes."""
    return [piece.receipt for piece in pieces]


def store_pieces(
    orders: Sequence[tuple[uuid.UUID, Mapping[Position, Span]]], *pieces: Piece
) -> list[bool]:
    """Write the waiting chunks, and say which pieces are now on the disk in full.

    Only this machine can flush what it wrote, and it may be gone by the end of the job.
    """
    secede()  # so that the worker encodes the next round while this waits for the disk
    current = [
        order[0] == piece.receipt.attempt for order, piece in zip(orders, pieces, strict=True)
    ]
    for path in {piece.receipt.path for piece in pieces}:
        with opened(path) as descriptor:
            for (_, spans), piece, is_current in zip(orders, pieces, current, strict=True):
                if is_current and piece.receipt.path == path:
                    for position, frame in piece.waiting.items():
                        write_at(descriptor, frame, spans[position][0])
            sync_descriptor(descriptor)
    return current


@contextmanager
def opened(path: Path) -> Iterator[int]:
    """Open an unfinished shard. It is never created here, so a late task can do no harm."""
    try:
        descriptor = open_for_writing(path)
        try:
            yield descriptor
        finally:
            os.close(descriptor)
    except FileNotFoundError as error:
        raise StoreError(
            f"cannot find {path}: every worker must see the store at the same path, "
            "and only one job may write it"
        ) from error
    except OSError as error:
        raise StoreError(f"cannot write {path}: {error}") from error

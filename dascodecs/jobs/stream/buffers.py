"""Two buffers: the caller fills one while a background thread stores the other."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.times import Clock


@dataclass
class Stats:
    """A writer's counts, since it was opened.

    Attributes
    ----------
    rows, flushed_rows : int
        The rows that `write` has taken, and those of them that are safely stored.
    flushes : int
        How often the store grew.
    written_bytes : int
        The size of the chunks written, counting again those that were rewritten with more rows.
    stalls, stalled_seconds
        How often, and for how long, `write` had to wait for the disk or the codec.
    """

    rows: int = 0
    flushed_rows: int = 0
    flushes: int = 0
    written_bytes: int = 0
    stalls: int = 0
    stalled_seconds: float = 0.0


class Buffer:
    """Its first row is the first of a chunk. Rows before `start` are already stored.

    `ends_store` means that the next row begins another store.
    """

    def __init__(self, rows: int, channels: int, dtype: np.dtype[Any]) -> None:
        self.values = np.empty((rows, channels), dtype)
        self.times = np.empty(rows, np.int64)
        self.start = self.fill = 0
        self.ends_store = False
        # Regular times are worked out in the background: (first row, its clock, ticks so far).
        self.clocks: list[tuple[int, Clock | None, int]] = []

    def new_times(self) -> NDArray[np.int64]:
        """The times of the rows from `start` on."""
        ends = [*(row for row, _, _ in self.clocks[1:]), self.fill]
        for (row, clock, ticks), end in zip(self.clocks, ends, strict=False):
            if clock is not None:
                self.times[row:end] = clock.read(slice(ticks, ticks + end - row))
        return self.times[self.start : self.fill]


class DoubleBuffer:
    """Calls `store` in a thread with each buffer that is handed over, or that has waited enough.

    The methods, and any use of `active`, need `lock` to be held.
    """

    def __init__(
        self,
        buffers: tuple[Buffer, Buffer],
        chunk_rows: int,
        patience: float | None,
        store: Callable[[Buffer], int],
    ) -> None:
        self.lock = threading.Condition(threading.Lock())
        self.stats = Stats()
        self.error: BaseException | None = None
        self.active, self._other = buffers
        self._chunk_rows, self._patience, self._store = chunk_rows, patience, store
        self._busy = self._stopping = False
        self._deadline: float | None = None
        self._thread = threading.Thread(target=self._run, name="dascodecs-writer", daemon=True)
        self._thread.start()

    def took(self, rows: int) -> None:
        """Count rows that were put in the active buffer."""
        self.active.fill += rows
        self.stats.rows += rows
        if self._deadline is None and self._patience is not None:
            self._deadline = time.monotonic() + self._patience
            self.lock.notify_all()
        if self.active.fill == len(self.active.values) and not self._busy:
            self._swap()

    def make_room(self, ends_store: bool = False) -> None:
        """Hand over the active buffer if it is full or `ends_store`, waiting for the other."""
        if self._busy:
            began = time.perf_counter()
            self.stats.stalls += 1
            self.lock.wait_for(lambda: not self._busy or (self._has_room() and not ends_store))
            self.stats.stalled_seconds += time.perf_counter() - began
        if ends_store or not self._has_room():
            self._swap(ends_store)

    def drain(self) -> None:
        """Wait until every row is stored, or storing has failed."""
        while not self.error and (self._busy or self.active.fill > self.active.start):
            if self._busy:
                self.lock.wait()
            else:
                self._swap()

    def stop(self) -> None:
        """End the thread, once it has stored what it was given."""
        self._stopping = True
        self.lock.notify_all()
        self.lock.wait_for(lambda: not self._busy)

    def _has_room(self) -> bool:
        return self.active.fill < len(self.active.values)

    def _swap(self, ends_store: bool = False) -> None:
        if self.error:
            return  # the thread has ended
        full, empty = self.active, self._other
        full.ends_store = ends_store
        empty.start = empty.fill = 0 if ends_store else full.fill % self._chunk_rows
        empty.clocks.clear()
        self.active, self._other, self._busy, self._deadline = empty, full, True, None
        self.lock.notify_all()

    def _run(self) -> None:
        while not self.error:
            with self.lock:
                while not self._busy:
                    if self._stopping:
                        return
                    wait = None if self._deadline is None else self._deadline - time.monotonic()
                    if wait is not None and wait <= 0:
                        self._swap()
                    else:
                        self.lock.wait(wait)
                full, following = self._other, self.active
            error, written = None, 0
            try:
                # The rows of a chunk that is not full; the caller writes only behind them.
                head = following.start
                following.values[:head] = full.values[full.fill - head : full.fill]
                written = self._store(full)
            except BaseException as caught:
                error = caught
            with self.lock:
                self.error, self._busy = error, False
                if not error:
                    self.stats.flushed_rows += full.fill - full.start
                    self.stats.flushes += full.fill > full.start
                    self.stats.written_bytes += written
                    if not self._has_room():
                        self._swap()
                self.lock.notify_all()

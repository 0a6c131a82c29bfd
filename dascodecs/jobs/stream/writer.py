"""`StreamWriter`."""

import atexit
import threading
import time
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.times import SECOND, Clock, format_time, parse_time
from dascodecs.codecs.base import FrameCodec
from dascodecs.errors import OptionError, StoreError
from dascodecs.jobs.stream.buffers import Buffer, DoubleBuffer, Stats
from dascodecs.jobs.stream.rows import as_rows, as_times
from dascodecs.jobs.stream.shape import BUFFER_BYTES, StreamShape
from dascodecs.jobs.stream.stores import Stores
from dascodecs.storage import Folder, StrPath, locate

FLUSH_SECONDS = 5.0


class StreamWriter:
    """Appends rows to a Zarr store as they are acquired, compressing them in the background.

    The method is that of Karlstetter, Raoofy, Radev, Trinitis, Hermann and Schulz, "Living on
    the Edge": rows go into one of two preallocated buffers while the other is stored. The store
    can be read at any moment, and after a crash it holds all that was flushed.

    Parameters
    ----------
    store : path
        A new store, or one that a StreamWriter wrote, which is appended to. With `rotate_bytes`
        or `rotate_seconds`, a folder of stores. A second writer is refused.
    channels : int
    dtype : dtype
    sample_rate : float, optional
        In hertz. Without it, every `write` must bring the time of each row.
    start_time : str, datetime or datetime64, optional
        Of the first row, in UTC unless it says otherwise. By default, when that row is written,
        or if that is not after the store's last row, one step after it.
    codec : FrameCodec or str, optional
        By default the store's, or ZigZagPFor for integers and ByteStreamSplit for floats.
    flush_seconds : float or None
        The longest that a row waits for its buffer to fill.
    buffer_bytes : int
        The size of each buffer, rounded to whole rows of chunks.
    rotate_bytes, rotate_seconds : optional
        Start a new store after so many bytes of uncompressed samples, or so long a span of time.
    distance : sequence of float, optional
        Of each channel. By default they are numbered.
    attrs : mapping, optional
        Attributes for the store.
    chunks : (rows, channels), optional
    zarr_format : {2, 3}, optional
    check : bool
        Decode and compare every chunk before it is stored, and stop if one differs.

    Examples
    --------
    >>> import tempfile, numpy as np, xarray as xr, dascodecs
    >>> with tempfile.TemporaryDirectory() as store:
    ...     clock = {"sample_rate": 2, "start_time": "2024-05-01"}
    ...     with dascodecs.StreamWriter(store, 3, "i2", **clock) as writer:
    ...         writer.write(np.zeros((4, 3), "i2"))
    ...         writer.write([7, 8, 9], "2024-05-01T00:00:10")  # one row, after a gap
    ...     xr.open_zarr(store)["time"].dt.second.values.tolist()
    [0, 0, 1, 1, 10]
    """

    def __init__(
        self,
        store: StrPath,
        channels: int,
        dtype: Any,
        sample_rate: float | None = None,
        *,
        start_time: Any = None,
        codec: FrameCodec | str | None = None,
        flush_seconds: float | None = FLUSH_SECONDS,
        buffer_bytes: int = BUFFER_BYTES,
        rotate_bytes: int | None = None,
        rotate_seconds: float | None = None,
        distance: Any = None,
        attrs: Mapping[str, Any] | None = None,
        chunks: Sequence[int] | None = None,
        zarr_format: int | None = None,
        check: bool = False,
    ) -> None:
        self._shape = shape = StreamShape.checked(
            channels, dtype, sample_rate, codec, chunks, zarr_format, distance, attrs
        )
        check_amounts(
            flush_seconds=flush_seconds,
            buffer_bytes=buffer_bytes,
            rotate_bytes=rotate_bytes,
            rotate_seconds=rotate_seconds,
        )
        if start_time is not None and shape.step is None:
            raise OptionError("a start time needs a sample rate")
        start = None if start_time is None else parse_time(start_time)
        if not isinstance(location := locate(store), Folder):
            raise StoreError(
                f"a stream is written to a folder, which can be locked; not {location}"
            )
        self._location, row_bytes = location, shape.channels * shape.dtype.itemsize
        self._most_rows = max(1, int(rotate_bytes // row_bytes)) if rotate_bytes else None
        self._longest = max(1, round(rotate_seconds * SECOND)) if rotate_seconds else None
        self._clock = Clock.every(shape.step, start) if shape.step and start is not None else None
        self._ticks, self._closed, self._writing = 0, False, threading.Lock()

        self._stores = stores = Stores(location, shape, bool(rotate_bytes or rotate_seconds), check)
        try:
            current, height = stores.current, stores.chunk_rows
            # The rows that the present store has taken, and the times of its first and last.
            self._store_rows = current.rows if current else 0
            self._first: int | None = None
            self._last: int | None = None
            if current and current.rows:
                self._first, self._last = current.time_at(0), current.time_at(current.rows - 1)
            if start is not None:
                self._require_later(start)
            rows = height * max(1, round(buffer_bytes / (height * (row_bytes + 8))))
            first, second = (Buffer(rows, shape.channels, shape.dtype) for _ in range(2))
            if current:
                first.start = first.fill = self._store_rows % height
                first.values[: first.start] = current.tail()
        except BaseException:
            try:
                stores.finish()
            finally:
                stores.release()
            raise
        self._buffers = DoubleBuffer((first, second), height, flush_seconds, stores.store)
        atexit.register(self.close)

    @property
    def stats(self) -> Stats:
        """The rows taken and stored, and the stalls, so far."""
        with self._buffers.lock:
            return replace(self._buffers.stats)

    def write(self, rows: Any, times: Any = None) -> None:
        """Take one row, or a (rows, channels) array. Blocks while both buffers are full.

        Parameters
        ----------
        rows : array-like
            Copied before this returns. Another dtype is taken only if no value changes.
        times : optional
            The time of each row, as datetime64; or with a sample rate, of the first row, from
            which the later ones are then counted. Each must be later than the one before.

        Raises
        ------
        OptionError
            The rows or times do not fit. None of them was taken, and the writer goes on.
        StoreError
            Storing earlier rows has failed.
        """
        values = as_rows(rows, self._shape.channels, self._shape.dtype)
        with self._writing:
            self.check()
            if self._closed:
                raise StoreError(f"the writer of {self._location} is closed")
            if len(values):
                self._take(values, self._timed(len(values), times))

    def flush(self) -> None:
        """Return once every row is on the disk, and readers can see it."""
        with self._writing, self._buffers.lock:
            self._buffers.drain()
        self.check()

    def check(self) -> None:
        """Raise the error that has stopped the background thread, if one has."""
        if error := self._buffers.error:
            stats = self._buffers.stats
            raise StoreError(
                f"the writer of {self._location} has failed, with {stats.flushed_rows} of its "
                f"{stats.rows} rows stored: {error}"
            ) from error

    def close(self) -> None:
        """Flush, mark the store complete, and release it. Calling it again does nothing."""
        with self._writing:
            if self._closed:
                return
            self._closed = True
            atexit.unregister(self.close)
            try:
                with self._buffers.lock:
                    try:
                        self._buffers.drain()
                    finally:
                        self._buffers.stop()
                self.check()
                self._stores.finish()
            finally:
                self._stores.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _timed(self, count: int, times: Any) -> NDArray[np.int64] | None:
        """Set the clock for these rows, or return their own times."""
        step = self._shape.step
        stamps = None if times is None else as_times(times)
        if stamps is not None and (stamps.ndim or step is None):
            if (stamps := stamps.reshape(-1)).size != count:
                raise OptionError(f"there are {count} rows, but {stamps.size} times")
            if (stamps[1:] <= stamps[:-1]).any():
                raise OptionError("each row's time must be later than the one before")
            self._require_later(int(stamps[0]))
            if step:
                self._clock, self._ticks = Clock.every(step, int(stamps[-1])), 1
            return stamps
        if step is None:
            raise OptionError("without a sample rate, write needs the time of each row")
        if stamps is not None:
            self._require_later(int(stamps))
            self._clock, self._ticks = Clock.every(step, int(stamps)), 0
        elif self._clock is None:
            now = time.time_ns()
            behind = self._last is not None and now < self._last + step
            self._clock = Clock.every(step, self._last if behind and self._last else now)
            self._ticks = int(behind)
        return None

    def _require_later(self, first: int) -> None:
        if self._last is not None and first <= self._last:
            raise OptionError(
                f"{format_time(first)} is not after {format_time(self._last)}, the last time in "
                f"{self._location}"
            )

    def _take(self, values: NDArray[Any], stamps: NDArray[np.int64] | None) -> None:
        buffers, clock = self._buffers, self._clock if stamps is None else None

        def time_of(row: int) -> int:
            if clock is not None:
                return clock.at(self._ticks + row)
            assert stamps is not None
            return int(stamps[row])

        while len(values):
            count = len(values)
            if self._most_rows:
                count = min(count, self._most_rows - self._store_rows)
            if self._first is None:
                self._first = time_of(0)
            if self._longest and time_of(len(values) - 1) >= (end := self._first + self._longest):
                count = min(count, bisect_left(range(len(values)), end, key=time_of))
            with buffers.lock:
                buffer = buffers.active
                if count <= 0 or buffer.fill == len(buffer.values):
                    buffers.make_room(ends_store=count <= 0)
                    self.check()
                    if count <= 0:
                        self._store_rows, self._first = 0, None
                    continue
                row = buffer.fill
                count = min(count, len(buffer.values) - row)
                buffer.values[row : row + count] = values[:count]
                if not buffer.clocks or buffer.clocks[-1][1] is not clock:
                    buffer.clocks.append((row, clock, self._ticks))
                self._last = time_of(count - 1)
                if stamps is None:
                    self._ticks += count
                else:
                    buffer.times[row : row + count], stamps = stamps[:count], stamps[count:]
                self._store_rows += count
                buffers.took(count)
            values = values[count:]


def check_amounts(**amounts: Any) -> None:
    """Require each to be None or a positive number."""
    for name, value in amounts.items():
        if value is not None and not (hasattr(value, "__float__") and 0 < value < 1e18):
            raise OptionError(f"{name} must be a positive number, not {value!r}")

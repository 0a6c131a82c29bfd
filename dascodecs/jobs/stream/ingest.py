"""Raw rows from a pipe or from TCP connections, into StreamWriters."""

import logging
import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dascodecs.archive.records.members import STORE_SUFFIX
from dascodecs.errors import OptionError, StoreError
from dascodecs.jobs.stream.buffers import Stats
from dascodecs.jobs.stream.stores import store_name
from dascodecs.jobs.stream.writer import StreamWriter
from dascodecs.storage import Folder
from dascodecs.storage.drafts import make_folder
from dascodecs.system.descriptors import read_into, wait_readable

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
_READ_BYTES = 1 << 20
_POLL_SECONDS = 0.2
# After a stop, what has already arrived is read for at most this long.
_LAST_READ_SECONDS = 2.0


@dataclass(frozen=True)
class Feed:
    """How bytes become rows, and the other arguments of each StreamWriter."""

    channels: int
    dtype: np.dtype[Any]
    sample_rate: float
    options: dict[str, Any]

    def open(self, store: Path) -> StreamWriter:
        return StreamWriter(store, self.channels, self.dtype, self.sample_rate, **self.options)

    @property
    def rotates(self) -> bool:
        return bool(self.options.get("rotate_bytes") or self.options.get("rotate_seconds"))


def pump(descriptor: int, store: Path, feed: Feed, stop: threading.Event, eager: bool) -> Stats:
    """Store the whole rows that a descriptor gives, until it ends or `stop` is set.

    Unless `eager`, the store is made only once there is a row for it.
    """
    row_bytes = feed.channels * feed.dtype.itemsize
    memory = memoryview(bytearray(_READ_BYTES + row_bytes))
    # The bytes at the start of `memory`, which are the first part of a row.
    partial = 0
    deadline = None
    with ExitStack() as stack:
        writer = stack.enter_context(feed.open(store)) if eager else None
        while deadline is None or time.monotonic() < deadline:
            if deadline is None and stop.is_set():
                deadline = time.monotonic() + _LAST_READ_SECONDS
            if not wait_readable(descriptor, 0 if deadline else _POLL_SECONDS):
                if writer:
                    writer.check()
                if deadline:
                    break
                continue
            try:
                count = read_into(descriptor, memory[partial:])
            except BlockingIOError:
                continue
            except OSError as error:
                log.warning("%s: the sender dropped: %s", store.name, error.strerror)
                break
            if not count:
                break
            whole, partial = divmod(partial + count, row_bytes)
            if whole:
                writer = writer or stack.enter_context(feed.open(store))
                writer.write(np.ndarray((whole, feed.channels), feed.dtype, memory))
                memory[:partial] = memory[whole * row_bytes : whole * row_bytes + partial]
    stats = writer.stats if writer else Stats()
    if partial:
        log.warning(
            "%s: ended inside a row; its %d of %d bytes are left out",
            store.name,
            partial,
            row_bytes,
        )
    log.info("%s: %d rows stored, %d stalls", store.name, stats.flushed_rows, stats.stalls)
    return stats


def parse_address(address: str) -> tuple[str, int]:
    """The host and port of "PORT" or "HOST:PORT". Without a host, it is loopback."""
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 1 << 16):
        raise OptionError(f"{address!r} is not PORT or HOST:PORT")
    return host.strip("[]") or LOOPBACK, int(port)


def serve(
    address: tuple[str, int],
    folder: Path,
    feed: Feed,
    most_connections: int,
    stop: threading.Event,
    on_listening: Callable[[str, int], object] = lambda host, port: None,
) -> list[Stats]:
    """Give each TCP connection a store in `folder`, until `stop` is set or a store fails."""
    results: list[Stats] = []
    errors: list[BaseException] = []
    threads: list[threading.Thread] = []

    def receive(connection: socket.socket, store: Path) -> None:
        try:
            with connection:
                results.append(pump(connection.fileno(), store, feed, stop, eager=False))
        except BaseException as error:
            errors.append(error)
            stop.set()

    def wind_up() -> None:
        stop.set()
        for thread in threads:
            thread.join()

    with ExitStack() as stack:
        stack.callback(wind_up)
        listener = stack.enter_context(_listen(address))
        with Folder(folder).explained("write"):
            make_folder(folder)
        log.info("listening on %s:%d", *listener.getsockname()[:2])
        on_listening(*listener.getsockname()[:2])
        # Those who connected just before a stop have sent rows too.
        last_callers = most_connections
        while last_callers and not errors:
            stopping = stop.is_set()
            listener.settimeout(0.001 if stopping else _POLL_SECONDS)
            try:
                connection, (host, port, *_) = listener.accept()
            except (TimeoutError, ConnectionAbortedError):
                if stopping:
                    break
                continue
            last_callers -= stopping
            threads[:] = [thread for thread in threads if thread.is_alive()]
            if len(threads) >= most_connections:
                log.warning("refused %s:%d: %d streams are open", host, port, len(threads))
                connection.close()
                continue
            with suppress(OSError):  # so that a sender that has vanished gives up its place
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            sender = f"_{host.replace(':', '-')}_{port}"
            name = store_name(time.time_ns(), sender)
            store = folder / (name.removesuffix(STORE_SUFFIX) if feed.rotates else name)
            threads.append(threading.Thread(target=receive, args=(connection, store)))
            threads[-1].start()
    if errors:
        raise errors[0]
    return results


def _listen(address: tuple[str, int]) -> socket.socket:
    family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        raise StoreError(f"cannot listen on {address[0]}:{address[1]}: {error.strerror}") from error
    except (TypeError, ValueError) as error:
        raise OptionError(f"{address[0]!r} is not the name of a host") from error

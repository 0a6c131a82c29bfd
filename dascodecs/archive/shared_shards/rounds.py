"""The client's side: running pieces in rounds, and turning their sizes into offsets."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from distributed import Client, Future

from dascodecs.archive.shared_shards.file import ShardFile
from dascodecs.archive.shared_shards.piece import (
    Piece,
    Position,
    Receipt,
    Span,
    get_receipts,
    store_pieces,
)
from dascodecs.parallel.cluster import looking_after
from dascodecs.parallel.versions import guarded

Result = TypeVar("Result")
Submit = Callable[[Sequence[int]], list["Future[Piece]"]]
"""Starts the pieces of the given numbers."""

# For each worker thread: uncompressed bytes in a round, and the fewest and most pieces.
ROUND_BYTES = 128 << 20
_ROUND_PIECES = 2, 16
_POLL_SECONDS = 0.5
# Ahead of the next round's encoding.
_PRIORITY = 100


def fill(
    client: Client, files: Sequence[ShardFile], submit: Submit, count: int, raw_bytes: int
) -> list[Any]:
    """Write `count` pieces and then the indexes, and return the pieces' extra values in order.

    Two rounds exist at a time: one is being encoded while the one before is placed and written.
    Places are given in the order of the pieces, so the files do not depend on the cluster.
    """
    by_path = {file.target.path: file for file in files}
    fewest, most = _ROUND_PIECES
    per_thread = min(max(ROUND_BYTES * count // max(1, raw_bytes), fewest), most)
    extras: list[Any] = []
    current: list[Future[Piece]] = []
    started = 0
    running: list[Future[Piece]] = []
    with looking_after(running):
        while len(extras) < count:
            stop = min(count, started + per_thread * max(1, sum(client.nthreads().values())))
            upcoming = submit(range(started, stop)) if started < stop else []
            running[:] = current + upcoming
            extras += _settle(client, by_path, current)
            current, started = upcoming, stop
    for file in files:
        file.finish()
    return extras


def sample_sizes(client: Client, submit: Submit, numbers: Sequence[int]) -> list[int]:
    """The encoded size of every chunk in some pieces, which must have no slots."""
    running: list[Future[Piece]] = []
    with looking_after(running):
        running += submit(numbers)
        receipts = _receipts(client, dict(enumerate(running)))
    return [size for receipt in receipts.values() for size in receipt.waiting.values()]


def _settle(
    client: Client, files: Mapping[Any, ShardFile], futures: Sequence["Future[Piece]"]
) -> list[Any]:
    """Get one round onto the disk. dask makes again any piece that goes with its worker."""
    pending = dict(enumerate(futures))
    receipts: dict[int, Receipt] = {}
    spans: dict[int, dict[Position, Span]] = {i: {} for i in pending}
    while pending:
        receipts |= _receipts(client, pending)
        for i in pending:
            spans[i] = files[receipts[i].path].reserve(receipts[i].waiting, spans[i])
        orders = {i: (receipts[i].attempt, spans[i]) for i in pending}
        for i, stored in _on_holders(client, store_pieces, pending, orders).items():
            if stored:
                files[receipts[i].path].record(receipts[i].written, spans[i])
                pending.pop(i).release()
    return [receipts[i].extra for i in range(len(futures))]


def _receipts(client: Client, futures: Mapping[int, "Future[Piece]"]) -> dict[int, Receipt]:
    receipts: dict[int, Receipt] = {}
    while missing := {i: future for i, future in futures.items() if i not in receipts}:
        receipts |= _on_holders(client, get_receipts, missing, dict.fromkeys(missing))
    for i in futures:
        if error := receipts[i].error:
            raise error
    return receipts


def _on_holders(
    client: Client,
    function: Callable[..., list[Result]],
    futures: Mapping[int, "Future[Piece]"],
    arguments: Mapping[int, Any],
) -> dict[int, Result]:
    """Call ``function(arguments, *pieces)`` once on each worker, for the pieces that it holds.

    The calls are pinned, or an idle worker would steal one and fetch its bytes. Those of a
    worker that has gone give no result.
    """
    for future in futures.values():
        if future.exception() or future.cancelled():
            future.result()  # raises it
    holders = client.who_has(list(futures.values()))
    shares: defaultdict[str, list[int]] = defaultdict(list)
    for i, future in futures.items():
        if holders.get(future.key):
            shares[holders[future.key][0]].append(i)
    calls = {
        worker: client.submit(
            guarded(partial(function, [arguments[i] for i in share])),
            *(futures[i] for i in share),
            workers=[worker],
            priority=_PRIORITY,
            pure=False,
        )
        for worker, share in shares.items()
    }
    results: dict[int, Result] = {}
    try:
        for worker, call in calls.items():
            results.update(zip(shares[worker], _result(client, worker, call), strict=False))
    finally:
        for call in calls.values():
            call.release()
    return results


def _result(client: Client, worker: str, call: "Future[list[Result]]") -> list[Result]:
    """Wait for a pinned call. dask would wait for ever for its worker to come back."""
    patience = _POLL_SECONDS
    while True:
        try:
            result: list[Result] = call.result(timeout=patience)
            return result
        except TimeoutError:
            if call.status == "error":
                call.result()  # raises the task's own error
            if worker not in client.nthreads():
                return []
            if call.status == "finished":
                patience *= 2  # it was the transfer that took too long

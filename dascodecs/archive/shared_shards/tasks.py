"""One shard file from tasks that encode its chunks, with no Zarr metadata and no dask array."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

from distributed import Client, Future

from dascodecs.archive.shared_shards.file import ShardFile, ShardReport
from dascodecs.archive.shared_shards.layouts import MARGIN, Layout
from dascodecs.archive.shared_shards.piece import Piece, Position, Target, make_piece
from dascodecs.archive.shared_shards.rounds import fill, sample_sizes
from dascodecs.errors import OptionError
from dascodecs.parallel.versions import guarded
from dascodecs.storage import Folder, publish, remove_drafts, staged

Extra = TypeVar("Extra")


def write_shard(
    path: Path,
    tasks: Sequence[Callable[[], tuple[Mapping[Position, bytes], Extra]]],
    client: Client,
    *,
    grid: Sequence[int],
    chunk_bytes: int,
    layout: str = "dense",
    expected_ratio: float | None = None,
    margin: float = MARGIN,
    within: Folder | None = None,
) -> tuple[ShardReport, list[Extra]]:
    """Write one Zarr format 3 shard, with zarr's default index, from many workers at once.

    The file gets its name, replacing any that is there, only when it is complete and on the
    disk. Several threads may write different shards through one client.

    Parameters
    ----------
    path : Path
        The shard's file, at the same path on every worker. Its folders are created.
    tasks : sequence of callable
        Each is pickled and called with no arguments on a worker. It returns its encoded chunks by
        their position in the shard, and a small value for the caller. It may be run more than
        once, and should give the same bytes. Positions that no task gives are marked absent.
    client : distributed.Client
        The cluster.
    grid : sequence of int
        The number of chunks along each axis of the shard.
    chunk_bytes : int
        The size of a chunk uncompressed.
    layout, expected_ratio, margin
        As for `dascodecs.write_shards`.
    within : Folder, optional
        The locked folder that holds `path`. The shard is then written through its fence.

    Returns
    -------
    report : ShardReport
        Its ``raw_bytes`` counts every chunk as whole.
    extras : list
        The tasks' values, in the order of the tasks.

    Raises
    ------
    OptionError, StoreError, ClusterError
        Or whatever a task raises.

    Examples
    --------
    >>> import functools, pathlib, tempfile
    >>> from dascodecs.parallel.cluster import connect
    >>> tasks = [functools.partial(tuple, [{(i,): b"abc"}, i * i]) for i in range(3)]
    >>> with tempfile.TemporaryDirectory() as folder, connect(None, 1, 1) as client:
    ...     path = pathlib.Path(folder, "0")
    ...     report, extras = write_shard(path, tasks, client, grid=(3,), chunk_bytes=8)
    ...     path.read_bytes()[:9], extras
    (b'abcabcabc', [0, 1, 4])
    """
    path, grid, plan = Path(path).absolute(), tuple(grid), Layout(layout, expected_ratio, margin)
    if not grid or min(*grid, chunk_bytes) < 1:
        raise OptionError(f"grid and chunk_bytes must be positive, not {grid} and {chunk_bytes}")

    def submit(target: Target, numbers: Sequence[int]) -> list["Future[Piece]"]:
        calls = [guarded(partial(make_piece, target, tasks[i])) for i in numbers]
        return [client.submit(call, pure=False) for call in calls]

    with _drafting(path, within) as draft:
        sample = partial(sample_sizes, client, partial(submit, Target(draft, grid, 0)))
        target = Target(draft, grid, plan.slot_bytes(chunk_bytes, len(tasks), sample))
        with Folder(path).explained("write"):
            file = ShardFile(target)
        raw_bytes = math.prod(grid) * chunk_bytes
        extras = fill(client, [file], partial(submit, target), len(tasks), raw_bytes)
    return ShardReport.of(path, layout, file.chunks * chunk_bytes, [file]), extras


@contextmanager
def _drafting(path: Path, within: Folder | None) -> Iterator[Path]:
    """Yield the name at which to make the shard, and give it its own at the end."""
    if within and within.fence:
        key = path.relative_to(within.path.absolute()).as_posix()
        with within.drafting(key) as draft:
            yield draft
        within.sync([key])
        return
    with Folder(path).explained("write"):
        path.parent.mkdir(parents=True, exist_ok=True)
        remove_drafts([path])
    with staged(path) as draft:
        yield draft
        with Folder(path).explained("write"):
            publish(draft, path)

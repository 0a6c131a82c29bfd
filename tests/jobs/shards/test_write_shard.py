"""One file from plain tasks."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import dascodecs
from dascodecs.adapters.shard import ABSENT, shard_parts
from dascodecs.archive.shared_shards import rounds
from dascodecs.jobs.shards import write_shard
from dascodecs.storage import Folder, draft_name
from tests.jobs.shards.helpers import die, each_layout, first_time, read_index

GRID = (12, 2)
OPTIONS = {"grid": GRID, "chunk_bytes": 1000}


def frames_of(row, stretch=0):
    return {(row, i): bytes([row + 1, i]) * (100 + 10 * row + stretch) for i in range(2)}


def task(row):
    return frames_of(row), (row, os.getpid())


TASKS = [partial(task, row) for row in range(12)]
FRAMES = {at: frame for row in range(12) for at, frame in frames_of(row).items()}


def chunks_in(path):
    data, spans = path.read_bytes(), read_index(path, GRID).tolist()
    places = zip(np.ndindex(GRID), spans, strict=True)
    return {at: data[start : start + size] for at, (start, size) in places if start != ABSENT}


@pytest.fixture(autouse=True)
def short_rounds(monkeypatch):
    monkeypatch.setattr(rounds, "ROUND_BYTES", 1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "c" / "0"


@pytest.mark.slow
def test_dense_is_back_to_back_in_the_order_of_the_tasks(client, path):
    path.parent.mkdir()
    draft_name(path).write_text("left by a killed run")
    report, extras = write_shard(path, TASKS, client, **OPTIONS)
    assert path.read_bytes() == b"".join(shard_parts(FRAMES.items(), GRID))
    assert [row for row, _ in extras] == list(range(12))
    assert os.getpid() not in {pid for _, pid in extras}
    assert (report.chunks, report.overflows, report.raw_bytes) == (24, 0, 24000)
    assert report.logical_bytes == path.stat().st_size
    assert report.disk_bytes == path.stat().st_blocks * 512
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("options", "slot"),
    [
        ({"layout": "sparse"}, 1000),
        ({"layout": "sparse", "chunk_bytes": 300}, 300),
        ({"layout": "hybrid", "expected_ratio": 4, "margin": 0.375}, 400),
        ({"layout": "hybrid", "expected_ratio": 1e9}, 1),
        ({"layout": "hybrid"}, 445),  # of the sampled rows 1, 3, 6, 8 and 10, the last has 400
    ],
)
def test_a_chunk_is_in_its_slot_or_after_all_slots(client, path, options, slot):
    report, _ = write_shard(path, TASKS, client, **OPTIONS | options)
    assert chunks_in(path) == FRAMES
    offsets, sizes = read_index(path, GRID).T
    fits = sizes <= slot
    assert (offsets[fits] == slot * np.arange(24)[fits]).all()
    assert (offsets[~fits] == 24 * slot + np.cumsum(sizes[~fits]) - sizes[~fits]).all()
    assert report.overflows == (~fits).sum()


@each_layout
@pytest.mark.parametrize("rows", [[], [7, 2]])
def test_chunks_that_no_task_gives_are_absent(client, path, layout, rows):
    write_shard(path, [TASKS[row] for row in rows], client, layout=layout, **OPTIONS)
    assert chunks_in(path) == {at: frame for at, frame in FRAMES.items() if at[0] in rows}


def test_threads_share_a_client(client, tmp_path):
    paths = [tmp_path / name for name in "abc"]
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda path: write_shard(path, TASKS, client, **OPTIONS), paths))
    assert [chunks_in(path) for path in paths] == [FRAMES] * 3


class Watched(bytes):
    """Bytes that cannot leave their process, and keep a file for as long as they exist."""

    def __reduce__(self):
        raise AssertionError("compressed bytes were sent")

    def __del__(self):
        self.marker.unlink()


def watched_task(folder, row):
    frame = Watched(b"x" * 50)
    frame.marker = folder / str(row)
    frame.marker.touch()
    # One slow task, which lets the others run ahead and leaves their worker idle.
    time.sleep(0.5 * (row == 0))
    return {(row,): frame}, len(list(folder.iterdir()))


def test_bytes_stay_on_their_worker_and_only_for_two_rounds(client, path, tmp_path):
    (folder := tmp_path / "alive").mkdir()
    tasks = [partial(watched_task, folder, row) for row in range(40)]
    _, alive = write_shard(path, tasks, client, grid=(40,), chunk_bytes=100)
    assert path.read_bytes().startswith(b"x" * 2000)
    # A round is four pieces, and workers hear a little late that one is finished with.
    assert max(alive) <= 12


def mortal_task(marker, row):
    """Row 3 is killed once between reporting its sizes and writing, and then comes out longer."""
    if row != 3:
        return frames_of(row), row
    if not first_time(marker):
        return frames_of(row, stretch=7), "again"
    os.pwrite = lambda *_: die()
    return frames_of(row, stretch=900), "first"


def test_a_worker_killed_after_its_sizes_were_placed(client, path, tmp_path):
    tasks = [partial(mortal_task, tmp_path / "marker", row) for row in range(12)]
    report, extras = write_shard(path, tasks, client, **OPTIONS)
    assert chunks_in(path) == FRAMES | frames_of(3, stretch=7)
    assert extras == [0, 1, 2, "again", *range(4, 12)]
    assert report.chunks == 24
    client.wait_for_workers(2)


def fail(error):
    raise error


@pytest.mark.parametrize(
    ("last", "error", "cause"),
    [
        (partial(fail, dascodecs.SourceError("a.h5 is cut")), dascodecs.SourceError, "a.h5 is cut"),
        (partial(fail, TimeoutError("slow disk")), TimeoutError, "slow disk"),
        (TASKS[0], dascodecs.OptionError, "two tasks"),
        (partial(task, 12), dascodecs.OptionError, r"no position \(12, 0\)"),
    ],
)
@pytest.mark.slow
def test_a_failure_leaves_the_old_file_and_nothing_else(client, path, last, error, cause):
    path.parent.mkdir()
    path.write_text("old")
    with pytest.raises(error, match=cause):
        write_shard(path, [*TASKS[:11], last], client, layout="sparse", **OPTIONS)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_a_shard_is_not_published_through_a_lock_that_has_ended(client, path):
    with Folder(path.parent.parent).locked() as held:
        write_shard(path, TASKS, client, within=held, **OPTIONS)
    with pytest.raises(dascodecs.StoreError, match="lock has ended"):
        write_shard(path, TASKS[:1], client, within=held, **OPTIONS)
    assert chunks_in(path) == FRAMES


def hide_drafts(folder):
    for draft in Path(folder).iterdir():
        draft.unlink()
    return task(0)


@pytest.mark.parametrize("layout", ["dense", "sparse"])
def test_a_worker_that_cannot_see_the_file_says_so(client, path, layout):
    with pytest.raises(dascodecs.StoreError, match="every worker must see"):
        write_shard(path, [partial(hide_drafts, path.parent)], client, layout=layout, **OPTIONS)
    assert list(path.parent.iterdir()) == []

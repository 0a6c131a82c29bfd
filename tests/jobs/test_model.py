"""Random lives of an archive, with two promises checked at every step.

1. Whenever `verify` passes the sources, `restore` gives every one of them.
2. No command loses a file that could be restored before it.

DASCODECS_SEQUENCES sets how many lives are tried, and DASCODECS_SEED which.
"""

import errno
import os
import posixpath
import re
import shutil
import tempfile
import threading
import warnings
from contextlib import contextmanager, suppress
from functools import cache
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, event, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

import dascodecs
from dascodecs.storage import Folder
from tests.adapters.helpers import files_in
from tests.common import signal
from tests.formats.vendors import prodml

NAMES = ["f0.h5", "f1.h5", "f2.h5", "day/f1.h5", "day/f3.h5", "a.log", "day/a.log"]
ANY = st.integers(0, 10**6)
STOP = st.none() | st.none() | st.integers(0, 40)
RARELY = st.sampled_from([False, False, False, True])
SOURCE = st.tuples(
    st.sampled_from(NAMES),
    st.sampled_from(["short", "short", "long", "long", "other", "early", "wide", "cut", "link"]),
)
OPTIONS = st.fixed_dictionaries(
    {"all_files": RARELY.map(lambda rare: not rare), "skip_bad": RARELY, "overwrite": RARELY},
    optional={"any_order": st.just(True)},
)
RARE_OPTIONS = st.sampled_from(
    [{}] * 12
    + [{"end": 1}, {"start": 1}, {"codec": "LPCMark"}, {"split": True}, {"zarr_format": 2}]
    + [{"codec": dascodecs.BoundedError(2)}, {"plain": True, "sample_rate": 10}]
)
LAYOUTS = st.sampled_from(
    [
        {"shards": (16, 8)},
        {"shards": (32, 4)},
        {"zarr_format": 2},
        {"shards": (16, 8), "files_per_store": 2},
        {"shards": (16, 8), "split": True},
    ]
)


class Killed(BaseException):
    pass


@cache
def content(name, kind):
    """ "long" is "short" when it has grown."""
    number = NAMES.index(name)
    if not name.endswith(".h5"):
        return {"short": b"started\n", "long": b"started\nstopped\n", "cut": b""}.get(kind, b"x")
    data = signal((21, 9 if kind == "wide" else 7), "f4", seed=number + 10 * (kind == "other"))
    start = number + {"other": 100, "early": -100}.get(kind, 0)
    with tempfile.TemporaryDirectory() as folder:
        whole = prodml(
            Path(folder, "a.h5"), data[: 21 if kind == "long" else 11], start
        ).read_bytes()
    return whole[:-100] if kind == "cut" else whole


@contextmanager
def dying(steps, full_disk):
    """After so many changes to the disk, no more are made."""
    counter = count()

    def mortal(method):
        def wrapper(*arguments, **options):
            if steps is not None and next(counter) >= steps:
                raise dascodecs.StoreError(errno.ENOSPC, "no space") if full_disk else Killed
            return method(*arguments, **options)

        return wrapper

    with pytest.MonkeyPatch.context() as patch:
        for name in "put_unlisted", "remove", "move_to":
            patch.setattr(Folder, name, mortal(getattr(Folder, name)))
        with suppress(Killed, dascodecs.DascodecsError):
            yield


def original_name(name):
    return re.sub(r"\.~\d+~", "", posixpath.basename(name))


class Archive(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.top = Path(tempfile.mkdtemp())
        self.raw, self.dest, self.backup = (self.top / n for n in ("raw", "all.zarr", "backup"))
        self.raw.mkdir()
        self.ticks, self.known = count(1), None

    def teardown(self):
        shutil.rmtree(self.top)

    def restored(self, store, **options):
        back = self.top / "back"
        with suppress(dascodecs.DascodecsError):
            dascodecs.restore(store, back, **options)
        files = files_in(back)
        shutil.rmtree(back, ignore_errors=True)
        return files

    def restorable(self):
        """From the destination, or from what an overwrite has put beside it."""
        if self.known is None:
            places = [self.dest, *self.top.glob("all.zarr.replaced-*")]
            files = [self.restored(place, all_versions=True) for place in places]
            self.every_version = files[0]
            self.known = {(original_name(n), data) for some in files for n, data in some.items()}
        return self.known

    @contextmanager
    def command(self, stop, full_disk=False):
        before, sources = self.restorable(), files_in(self.raw)
        with dying(stop, full_disk):
            yield
        self.known = None
        assert files_in(self.raw) == sources
        assert [name for name, _ in before - self.restorable()] == []
        self.check_proof()

    def check_proof(self):
        # The promise holds, whatever verify says, if restore has just given every source.
        given = self.every_version if self.known is not None else {}
        if given and files_in(self.raw).items() <= given.items():
            return
        try:
            report = dascodecs.verify(self.dest, sources=self.raw)
        except dascodecs.DascodecsError:
            return
        event(f"verify --sources passes: {report.ok}")
        if report.ok:
            given = self.restored(self.dest)
            for name, data in files_in(self.raw).items():
                alike = [it for other, it in given.items() if re.sub(r"\.~\d+~", "", other) == name]
                assert data in alike, name

    @initialize(
        layout=LAYOUTS, sources=st.lists(SOURCE, min_size=1, max_size=3), copied=st.booleans()
    )
    def begin(self, layout, sources, copied):
        self.layout = layout | {"chunks": (8, 4), "codec": "ZigZagPFor"}
        for source in sources:
            self.put(*source)
        with suppress(dascodecs.SourceError):
            dascodecs.repack(self.raw, self.dest, all_files=True, **self.layout)
        if copied:
            self.back_up()

    def put(self, name, kind):
        path = self.raw / name
        path.parent.mkdir(exist_ok=True)
        path.unlink(missing_ok=True)
        if kind == "link" and name != NAMES[0]:
            path.symlink_to(self.raw / NAMES[0])
        else:
            path.write_bytes(content(name, kind))
            os.utime(path, (next(self.ticks),) * 2)

    @rule(source=SOURCE)
    def add_or_change_a_source(self, source):
        self.put(*source)
        self.check_proof()

    @rule(which=ANY, decays=st.booleans())
    def lose_a_source(self, which, decays):
        if paths := sorted(path for path in self.raw.rglob("*") if path.is_file()):
            path = paths[which % len(paths)]
            if decays and (status := path.stat()).st_size:
                path.write_bytes(path.read_bytes()[:-1] + b"?")
                os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
            else:
                path.unlink()
        self.check_proof()

    @rule(source=st.none() | SOURCE, options=OPTIONS, rare=RARE_OPTIONS, stop=STOP, full=RARELY)
    def repack(self, source, options, rare, stop, full):
        if source:
            self.put(*source)
        with self.command(stop, full):
            options = self.layout | options | rare
            report = dascodecs.repack(self.raw, self.dest, **options)
            event(f"repack adds files: {bool(report.sources or report.kept)}")

    @rule(source=SOURCE, all_files=st.booleans(), stop=STOP)
    def watch(self, source, all_files, stop):
        self.put(*source)
        with self.command(stop):
            options = self.layout | {"all_files": all_files, "settle": 0, "poll": 0}
            dascodecs.watch(self.raw, self.dest, once=True, stop=threading.Event(), **options)

    @rule(which=ANY, at=ANY, how=st.sampled_from(["flip", "flip", "cut", "lose", "swap", "stale"]))
    def damage(self, which, at, how):
        if not (objects := sorted(files_in(self.dest).items())):
            return
        (name, data), self.known = objects[which % len(objects)], None
        path, place = self.dest / name, at % max(1, len(data))
        if how == "lose" or not data:
            path.unlink()
        elif how == "flip":
            path.write_bytes(data[:place] + bytes([data[place] ^ 1 << at % 8]) + data[place + 1 :])
        elif how == "stale" and (self.backup / name).is_file():
            shutil.copy(self.backup / name, path)
        else:
            path.write_bytes(data[:place] if how == "cut" else objects[at % len(objects)][1])
        self.check_proof()

    @rule()
    def back_up(self):
        if self.dest.exists():
            shutil.rmtree(self.backup, ignore_errors=True)
            shutil.copytree(self.dest, self.backup)

    @rule(share=st.floats(0, 1), backwards=st.booleans(), onto_backup=st.booleans())
    def go_on_with_half_a_copy(self, share, backwards, onto_backup):
        """The whole store then serves as the second copy."""
        if not self.dest.exists():
            return
        objects, half = sorted(files_in(self.dest).items(), reverse=backwards), self.top / "half"
        half.mkdir()
        if onto_backup and self.backup.exists():
            shutil.copytree(self.backup, half, dirs_exist_ok=True)
        for name, data in objects[: round(share * len(objects))]:
            (half / name).parent.mkdir(parents=True, exist_ok=True)
            (half / name).write_bytes(data)
        shutil.rmtree(self.backup, ignore_errors=True)
        self.dest.rename(self.backup)
        half.rename(self.dest)
        self.known = None
        self.check_proof()

    @rule(sources=st.sets(st.sampled_from(["raw", "backup"])), forget=RARELY, stop=STOP)
    def repair(self, sources, forget, stop):
        with self.command(stop):
            paths = [self.top / name for name in sorted(sources) if (self.top / name).exists()]
            report = dascodecs.repair(self.dest, paths, forget=forget)
            event(f"repair mends: {bool(report.mended)}, and succeeds: {report.ok}")
            if report.ok:
                assert dascodecs.verify(self.dest).problems == []


@pytest.mark.slow
def test_no_life_of_an_archive_loses_a_file(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setattr("dascodecs.parallel.pools.cores", lambda: 1)
    monkeypatch.setattr("dascodecs.archive.records.manifest.TIME_CHUNK", 16)
    monkeypatch.setattr("dascodecs.archive.records.manifest_io.PAGE_FILES", 3)
    monkeypatch.setattr("dascodecs.archive.records.members.PAGE_MEMBERS", 2)
    chosen = settings(
        max_examples=int(os.environ.get("DASCODECS_SEQUENCES", 20)),
        stateful_step_count=8,
        derandomize=False,
        phases=[Phase.generate],
    )
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        machine = seed(int(os.environ.get("DASCODECS_SEED", 0)))(Archive)
        run_state_machine_as_test(machine, settings=chosen)

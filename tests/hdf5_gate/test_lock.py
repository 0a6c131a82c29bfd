"""Every call of h5py holds the gate's lock, and the lock survives a fork."""

import inspect
import multiprocessing
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from h5py._objects import phil

import dascodecs
from dascodecs import hdf5_gate
from dascodecs.archive.records.manifest import KEPT_FOLDER
from dascodecs.cli import main
from dascodecs.formats import vendor
from dascodecs.hdf5_gate import files, filters, lock
from tests.common import signal
from tests.jobs.helpers import recording

H5PY_FOLDER = str(Path(h5py.__file__).parent)
LOW_LEVEL = "h5a", "h5d", "h5f", "h5g", "h5o", "h5p", "h5pl", "h5s", "h5t", "h5z"


class Recorder:
    """Stands for the gate's lock, to tell our taking of it from h5py's own."""

    def __init__(self):
        self.depths, self.inside, self.outside = {}, set(), set()

    def __enter__(self):
        phil.acquire()
        self.depths[threading.get_ident()] = self.depths.get(threading.get_ident(), 0) + 1

    def __exit__(self, *error):
        self.depths[threading.get_ident()] -= 1
        phil.release()

    def record(self, name):
        if self.depths.get(threading.get_ident()):
            self.inside.add(threading.get_ident())
        else:
            self.outside.add(name)

    def profile(self, frame, event, argument):
        if event == "call" and frame.f_code.co_filename.startswith(H5PY_FOLDER):
            self.record(frame.f_code.co_qualname)

    def wrap(self, name, function):
        def recorded(*arguments, **options):
            self.record(name)
            return function(*arguments, **options)

        return recorded


@contextmanager
def recorded_calls():
    recorder = Recorder()
    with pytest.MonkeyPatch.context() as patch:
        for module in hdf5_gate, files, filters, lock:
            patch.setattr(module, "LOCK", recorder)
        # A profile sees h5py's Python, but not its compiled functions.
        for module in (getattr(h5py, name) for name in LOW_LEVEL):
            for name, function in inspect.getmembers(module, callable):
                if not (name.startswith("_") or isinstance(function, type) or "phil" in name):
                    patch.setattr(module, name, recorder.wrap(name, function))
        threading.setprofile(recorder.profile)
        sys.setprofile(recorder.profile)
        try:
            yield recorder
        finally:
            sys.setprofile(None)
            threading.setprofile(None)


def test_the_recorder_sees_calls_that_go_round_the_gate(tmp_path):
    with recorded_calls() as calls, h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"] = [1]
        h5py.h5pl.size()
    assert {"Group.__setitem__", "size"} <= calls.outside


@pytest.mark.parametrize("storage", [{}, {"chunks": (8, 4)}, {"compression": "gzip"}])
def test_no_job_calls_h5py_outside_the_lock(raw, out, tmp_path, storage):
    for number in range(4):
        recording(raw / f"{number}.h5", number, **storage)
    with recorded_calls() as calls:
        dascodecs.repack(raw, out)
        assert dascodecs.verify(out, sources=raw).ok
        dascodecs.restore(out, tmp_path / "back")
        for key in KEPT_FOLDER, "data":
            objects = (path for path in sorted((out / key).rglob("*")) if path.is_file())
            next(path for path in objects if "zarr" not in path.name).unlink()
            dascodecs.repair(out, raw)
            assert dascodecs.verify(out).ok
        dascodecs.cut(out, tmp_path / "cut.nc")
        for command in ["compare", raw], ["repack", raw, tmp_path / "copies", "--to", "hdf5"]:
            result = CliRunner().invoke(main, list(map(str, command)))
            assert result.exit_code == 0, result.output
    assert calls.outside == set()
    assert len(calls.inside) > 1, "no other thread took part"


def test_dascore_calls_h5py_inside_the_lock(raw):
    pytest.importorskip("dascore")
    recording(raw / "a.h5", 0)
    with recorded_calls() as calls:
        vendor.recognise(raw / "a.h5")
    assert calls.inside and calls.outside == set()


def test_a_file_that_is_kept_open_lets_other_threads_in(tmp_path):
    values = signal((10, 3))
    with hdf5_gate.opened(tmp_path / "a.h5", "w") as file:
        file["x"] = values
        assert phil._is_owned()
    with hdf5_gate.kept_open(tmp_path / "a.h5") as handle:
        with handle.locked() as file:
            dataset = hdf5_gate.KeptDataset(file["x"])
        assert not phil._is_owned()
        assert dataset[...].tobytes() == values.tobytes()
    assert not file


def read_in_a_thread(path):
    def read():
        with hdf5_gate.opened(path) as file:
            sums.append(int(file["x"][...].sum()))

    sums = []
    thread = threading.Thread(target=read)
    thread.start()
    thread.join()
    sys.exit(sums[0])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fork_beside_a_reading_leaves_the_child_able_to_read(tmp_path):
    with hdf5_gate.opened(path := tmp_path / "a.h5", "w") as file:
        file["x"] = np.arange(5)
    is_inside, may_leave = threading.Event(), threading.Event()

    def hold():
        with hdf5_gate.opened(path):
            is_inside.set()
            may_leave.wait()

    holder = threading.Thread(target=hold)
    holder.start()
    is_inside.wait()
    child = multiprocessing.get_context("fork").Process(target=read_in_a_thread, args=(path,))
    threading.Timer(0.2, may_leave.set).start()
    child.start()
    child.join(60)
    child.kill()
    holder.join()
    assert child.exitcode == 10

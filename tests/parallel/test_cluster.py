"""The same repack on threads, on local processes, and on a scheduler and worker of their own."""

import json
import operator
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import dask
import pytest
from distributed import Client

import dascodecs
from dascodecs.errors import ClusterError
from dascodecs.parallel.cluster import connect, run_tasks
from dascodecs.parallel.runner import Runner
from tests.adapters.helpers import files_in, loopback_cluster, run_python
from tests.jobs.helpers import write_archive

# No __main__ guard, on purpose.
SCRIPT = """
import json, signal, sys, psutil, dascodecs

hosts = set()

def visit(stage, done, total):
    me = psutil.Process()
    for process in [me, *me.children(recursive=True)]:
        hosts.update(c.laddr.ip for c in process.net_connections() if c.status == "LISTEN")
        if process != me:
            process.send_signal(signal.SIGINT)  # as Ctrl-C would; it is the client's to handle

dascodecs.repack(sys.argv[1], sys.argv[2], chunks=(16, 8), shards=(16, 24), plain=True, workers=2,
                 progress=visit)
print(json.dumps(sorted(hosts)))
"""


# The command line, killed without warning once the store holds some of its shards.
SUICIDE = """
import os, signal, sys
from dascodecs.cli import main
from dascodecs.packing.writing.store_writer import StoreWriter

def record(self, done, original=StoreWriter.record):
    original(self, done)
    if done.name == "data#3":
        os.killpg(0, signal.SIGKILL)

StoreWriter.record = record
main(sys.argv[1:])
"""
OPTIONS = {"chunks": (16, 8), "shards": (16, 24), "plain": True}


@pytest.fixture
def expected(tmp_path):
    write_archive(tmp_path / "raw", lengths=(370, 5, 0, 640, 1, 230))
    return files_in(dascodecs.repack(tmp_path / "raw", tmp_path / "threads", **OPTIONS).dest)


@pytest.fixture
def cluster(tmp_path):
    """The address of a ``dask scheduler``, and its two ``dask worker``s, in another folder."""
    info, processes = tmp_path / "scheduler.json", []
    options = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    with ExitStack() as stack:
        for role in (
            ["scheduler", "--port", "0"],
            *[["worker", "--no-nanny", "--nthreads", "1"]] * 2,
        ):
            command = [sys.executable, "-m", "dask", *role, *options, "--scheduler-file", info]
            processes.append(stack.enter_context(subprocess.Popen(command, cwd=tmp_path / "raw")))
            stack.callback(processes[-1].kill)
        while not (info.exists() and info.read_text().rstrip().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.05)
        address = json.loads(info.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]


@pytest.mark.slow
def test_unguarded_script_runs_once_and_listens_on_loopback(tmp_path, expected):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = run_python(tmp_path / "script.py", tmp_path / "raw", tmp_path / "processes")
    assert json.loads(done.stdout) == ["127.0.0.1"]
    assert done.stderr == ""
    assert files_in(tmp_path / "processes") == expected


def test_worker_processes_and_one_killed(tmp_path, expected, cluster, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dascodecs.packing.writing.write._BATCH_TASKS", 1)
    address, workers = cluster

    def kill(stage, done, total):
        if stage == "write" and done > total / 5:
            workers[0].kill()

    dascodecs.repack("raw", "remote", client=address, progress=kill, **OPTIONS)
    assert workers[0].wait(30) == -9
    assert files_in(tmp_path / "remote") == expected
    assert len(dascodecs.verify("remote", client=address).proven) == 6
    dascodecs.restore("remote", "back", client=address)
    assert files_in(tmp_path / "back") == files_in(tmp_path / "raw")


@pytest.mark.slow
def test_whole_job_killed(tmp_path, expected):
    line = "repack raw killed --chunks 16 8 --shards 16 24 --plain --workers 2"
    command = [sys.executable, "-c", SUICIDE, *line.split()]
    assert subprocess.run(command, cwd=tmp_path, start_new_session=True).returncode == -9
    assert "unfinished" in dascodecs.verify(tmp_path / "killed").problems[0].message
    assert (
        files_in(dascodecs.repack(tmp_path / "raw", tmp_path / "killed", **OPTIONS).dest)
        == expected
    )


def test_scheduler_that_is_not_there():
    with (
        socket.socket() as reserved,
        dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}),
    ):
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ClusterError, match=address), connect(address, None, 1):
            pass


@pytest.mark.parametrize(
    "address",
    ["127.0.0.1", "127.0.0.1:x", "127.0.0.1:99999", "nonesuch://127.0.0.1:1", "tls://127.0.0.1:1"],
)
def test_address_that_cannot_be_used(address, monkeypatch):
    monkeypatch.delattr("dascodecs.parallel.cluster.Client")
    with pytest.raises(ClusterError, match=r"HOST:PORT|protocol|tls"), connect(address, None, 1):
        pass


def test_tasks_are_submitted_a_few_at_a_time(client):
    results, backlog = [], []

    def tasks():
        for number in range(100):
            backlog.append(number - len(results))
            yield number

    for result in run_tasks(client, operator.neg, tasks()):
        results.append(result)
    assert sorted(results) == list(range(-99, 1))
    assert max(backlog) < 40


def test_cluster_as_client(client, tmp_path, expected):
    dascodecs.repack(tmp_path / "raw", tmp_path / "out", client=client.cluster, **OPTIONS)
    assert files_in(tmp_path / "out") == expected
    assert client.submit(abs, -1).result() == 1


@pytest.mark.parametrize("options", [{"client": 8786}, {"client": ""}, {"workers": 1.5}])
def test_what_is_no_cluster(options):
    with pytest.raises(dascodecs.OptionError):
        Runner(**options)


@pytest.mark.parametrize(
    ("code", "named"),
    [
        ("__version__ = '0.1.0'", r"has dascodecs 0\.1\.0"),
        (f"__version__ = {dascodecs.__version__!r}", f"has dascodecs {dascodecs.__version__},"),
        ("raise ModuleNotFoundError('not installed')", "has no dascodecs"),
    ],
    ids=["older", "same number", "none"],
)
def test_worker_with_another_dascodecs_is_refused(tmp_path, code, named):
    (tmp_path / "dascodecs.py").write_text(code)
    with loopback_cluster(processes=False, workers=0) as cluster, ExitStack() as stack:
        address = cluster.scheduler_address
        early = stack.enter_context(connect(address, None, 1))
        options = "--no-nanny --host 127.0.0.1 --dashboard-address 127.0.0.1:0 --no-dashboard"
        command = [sys.executable, "-m", "dask", "worker", address, *options.split()]
        worker = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
        stack.callback(worker.kill)
        with pytest.raises(ClusterError, match=named):
            list(run_tasks(early, Path.touch, [tmp_path / "written"]))
        with pytest.raises(ClusterError, match=named), connect(address, None, 1):
            pass
    assert not (tmp_path / "written").exists()

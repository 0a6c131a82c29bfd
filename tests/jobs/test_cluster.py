"""The same repack on threads, on local processes, and on a scheduler and worker of their own."""

import json
import operator
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import dask
import pytest

import dascodecs as dc
from dascodecs.errors import ClusterError
from dascodecs.jobs.cluster import connect, run_tasks
from tests.adapters.helpers import files_in, run_python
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

dascodecs.repack(sys.argv[1], sys.argv[2], chunks=(16, 8), workers=2, progress=visit)
print(json.dumps(sorted(hosts)))
"""


@pytest.fixture
def expected(tmp_path, client):
    write_archive(tmp_path / "raw")
    report = dc.repack(tmp_path / "raw", tmp_path / "threads", client=client, chunks=(16, 8))
    return files_in(report.dest)


@pytest.fixture
def scheduler(tmp_path):
    """The address of a ``dask scheduler`` with one ``dask worker``, in another folder."""
    info = tmp_path / "scheduler.json"
    options = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    with ExitStack() as stack:
        for role in (["scheduler", "--port", "0"], ["worker", "--no-nanny", "--nthreads", "2"]):
            command = [sys.executable, "-m", "dask", *role, *options, "--scheduler-file", info]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path / "raw"))
            stack.callback(process.kill)
            while not (info.exists() and info.read_text().rstrip().endswith("}")):
                assert process.poll() is None
                time.sleep(0.05)
        yield json.loads(info.read_text())["address"]


def test_unguarded_script_runs_once_and_listens_on_loopback(tmp_path, expected):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = run_python(tmp_path / "script.py", tmp_path / "raw", tmp_path / "processes")
    assert json.loads(done.stdout) == ["127.0.0.1"]
    assert done.stderr == ""
    assert files_in(tmp_path / "processes") == expected


def test_scheduler_and_worker_processes(tmp_path, expected, scheduler, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dc.repack("raw", "remote", client=scheduler, chunks=(16, 8))
    assert files_in(tmp_path / "remote") == expected


def test_scheduler_that_is_not_there():
    with (
        socket.socket() as reserved,
        dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}),
    ):
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ClusterError, match=address), connect(address, None, 1):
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

"""Rows from a pipe and from TCP connections."""

import queue
import re
import signal as signals
import socket
import struct
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner

import dascodecs
from dascodecs.cli import main
from dascodecs.errors import StoreError
from dascodecs.jobs.stream import ingest
from tests.common import assert_same, signal
from tests.jobs.helpers import read_data
from tests.jobs.stream.test_writer import until

DATA = signal((300, 7))
COMMAND = [sys.executable, "-m", "dascodecs.cli", "ingest", "--channels=7", "--sample-rate=100"]


@pytest.fixture
def server(out):
    """Yields a function that connects, and one that stops the server and waits for it."""
    stop, addresses = threading.Event(), queue.Queue()
    feed = ingest.Feed(7, np.dtype("i2"), 100, {"flush_seconds": 0.01, "chunks": (64, 7)})
    with ThreadPoolExecutor(1) as pool:
        arguments = ingest.parse_address("0"), out, feed, 2, stop, lambda *a: addresses.put(a)
        result = pool.submit(ingest.serve, *arguments)
        address = addresses.get(timeout=60)
        assert address[0] == "127.0.0.1"
        yield lambda: socket.create_connection(address, 60), lambda: stop.set() or result.result()
        stop.set()


def test_split_rows_a_dropped_sender_and_the_limit(out, server, caplog):
    connect, finish = server
    with connect() as steady, connect() as dropping:
        steady.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with connect() as third:
            assert third.recv(1) == b""
        content = DATA.tobytes()
        for start in range(0, len(content), 5):
            steady.sendall(content[start : start + 5])
        dropping.sendall(content[: 14 * 20 + 9])
        until(lambda: len(list(out.glob("*/data/c/0/0"))) == 2)
        dropping.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        dropping.close()
        until(lambda: "its 9 of 14 bytes are left out" in caplog.text)
        assert sorted(stats.flushed_rows for stats in finish()) == [20, 300]
    short, whole = sorted(map(read_data, out.iterdir()), key=len)
    assert_same(short, DATA[:20])
    assert_same(whole, DATA)
    assert "refused" in caplog.text


def test_sender_without_a_row_makes_no_store(out, server):
    connect, finish = server
    with connect() as sender:
        sender.sendall(b"abc")
    assert [stats.rows for stats in finish()] == [0]
    assert not list(out.iterdir())


def test_store_that_cannot_be_written_ends_the_server(out, server):
    connect, finish = server
    out.rmdir()
    out.touch()
    with connect() as sender, pytest.raises(StoreError, match="cannot write"):
        sender.sendall(DATA.tobytes())
        finish()


def test_standard_input(out):
    content = DATA.astype(">i2").tobytes() + b"x"
    done = subprocess.run([*COMMAND, out, "--dtype=>i2"], input=content, capture_output=True)
    assert done.returncode == 0 and b"300 rows stored" in done.stderr
    assert_same(read_data(out), DATA)


@pytest.mark.parametrize("number", [signals.SIGINT, signals.SIGTERM])
def test_signal_flushes(out, number):
    command = [*COMMAND, out, "--dtype=int16", "--listen=0", "--flush-seconds=1000"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        port = int(re.search(r"127\.0\.0\.1:(\d+)", process.stderr.readline())[1])
        with socket.create_connection(("127.0.0.1", port)) as sender:
            sender.sendall(DATA.tobytes())
            process.send_signal(number)
            assert process.wait(60) == 0
    assert_same(read_data(*out.iterdir()), DATA)


@pytest.mark.parametrize(
    ("option", "message"),
    [("--dtype=wide", "not a dtype"), ("--listen=x", "not PORT"), ("--channels=0", "from 1 up")],
)
def test_mistakes_get_a_message(out, option, message):
    result = CliRunner().invoke(main, [*COMMAND[3:], str(out), "--dtype=i2", option])
    assert result.exit_code and message in result.output
    assert not out.exists()


def test_a_place_where_it_cannot_listen_or_write_is_named(tmp_path):
    feed = ingest.Feed(4, np.dtype("i2"), 100, {})

    def serve(address, folder=tmp_path / "live"):
        ingest.serve(address, folder, feed, 1, threading.Event())

    taken = socket.create_server((ingest.LOOPBACK, 0))
    with taken, pytest.raises(dascodecs.StoreError, match="cannot listen"):
        serve(taken.getsockname())
    with pytest.raises(dascodecs.OptionError, match="not the name of a host"):
        serve(("\0", 0))
    (tmp_path / "file").touch()
    with pytest.raises(dascodecs.StoreError, match="cannot write"):
        serve((ingest.LOOPBACK, 0), tmp_path / "file/live")

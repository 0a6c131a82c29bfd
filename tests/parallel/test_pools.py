"""The pools keep their order, nest, stop at a failure, and survive a fork."""

import threading
import weakref

import pytest

from dascodecs.parallel import pools
from dascodecs.parallel.pools import Pool, results
from tests.adapters.helpers import run_python

PATIENCE = 60


def pool_of(threads):
    return Pool("test", lambda: threads)


def test_map_keeps_the_order_when_a_later_task_ends_first():
    second_has_run = threading.Event()

    def task(number):
        if number == 0:
            assert second_has_run.wait(PATIENCE)
        second_has_run.set()
        return number

    assert list(pool_of(2).map(task, range(50))) == list(range(50))


@pytest.mark.parametrize("method", ["map", "as_finished"])
def test_task_may_wait_for_the_one_before_it(method):
    ended = [threading.Event() for _ in range(200)]

    def task(number):
        assert number == 0 or ended[number - 1].wait(PATIENCE)
        ended[number].set()
        return number

    assert sorted(getattr(pool_of(3), method)(task, range(200))) == list(range(200))


@pytest.mark.parametrize("method", ["map", "as_finished"])
def test_few_items_are_taken_ahead(method):
    taken = []
    items = (taken.append(number) for number in range(100))
    for count, _ in enumerate(getattr(pool_of(8), method)(str, items, at_once=3)):
        assert len(taken) <= count + 3


def test_tasks_may_wait_for_tasks_of_both_pools():
    both = pool_of(1), pool_of(1)

    def leaves(depth):
        if depth == 0:
            return 1
        futures = [pool.submit(leaves, depth - 1) for pool in both]
        return sum(future.result(PATIENCE) for future in futures)

    assert leaves(5) == 32


@pytest.mark.parametrize("method", ["map", "as_finished"])
def test_no_task_runs_after_a_failure_is_raised(method):
    pool, begun, ended = pool_of(2), [], []
    is_failing = threading.Event()

    def task(number):
        if number == 0:
            is_failing.set()
            raise KeyError(number)
        begun.append(number)
        assert is_failing.wait(PATIENCE)
        sum(range(100_000))
        ended.append(number)

    with pytest.raises(KeyError):
        list(getattr(pool, method)(task, range(1000)))
    at_the_failure = sorted(ended)
    pool.submit(int).result()
    assert sorted(begun) == at_the_failure
    assert len(begun) < 999


def test_results_waits_for_all_before_it_raises():
    pool, ended = pool_of(1), []
    with pytest.raises(ValueError, match="'x'"):
        results([pool.submit(int, "x"), *(pool.submit(ended.append, n) for n in range(20))])
    assert ended == list(range(20))


def test_idle_thread_ends_and_frees_its_workspace(monkeypatch):
    monkeypatch.setattr(pools, "_IDLE_SECONDS", 0.001)
    pool, local = pool_of(2), threading.local()

    def task():
        local.workspace = threading.Event()
        return threading.current_thread(), weakref.ref(local.workspace)

    for _ in range(3):
        thread, workspace = pool.submit(task).result(PATIENCE)
        thread.join(PATIENCE)
        assert workspace() is None


def test_caller_works_when_no_thread_can_be_started(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert list(pool_of(2).map(str, range(5))) == list("01234")


FORKING = """
import atexit, os, signal, threading
from dascodecs.parallel.pools import io_pool, processor_pool

release = threading.Event()
busy = [processor_pool.submit(release.wait) for _ in range(processor_pool.threads + 1)]
io_pool.submit(int).result()
if os.fork() == 0:
    signal.alarm(60)
    os._exit(sum(processor_pool.map(abs, [1, -2])) + io_pool.submit(abs, -4).result())
print(os.waitstatus_to_exitcode(os.wait()[1]))
release.set()
atexit.register(lambda: print(io_pool.submit(abs, -8).result()))
"""


def test_pools_work_in_a_forked_child_and_at_exit():
    assert run_python("-c", FORKING).stdout.split() == ["7", "8"]

"""Sharing one task's work with idle cores."""

import threading

import pytest

from dascodecs.parallel import spread
from dascodecs.parallel.spread import Spread, in_order

LARGE = 1 << 30


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    monkeypatch.setattr(spread, "cores", lambda: 4)


def test_helper_works_beside_the_caller():
    both = threading.Barrier(2, timeout=60)
    assert sorted(Spread(lambda _: both.wait(), "ab", 1).finish()) == [0, 1]


def test_nested_work_keeps_its_order():
    def row(count):
        return list(in_order(str, range(count), LARGE))

    assert list(in_order(row, range(30), LARGE)) == [list(map(str, range(n))) for n in range(30)]


def test_first_error_is_raised():
    with pytest.raises(ValueError, match="'x'"):
        Spread(int, "12x4y6", 3).finish()


def test_dask_worker_has_no_helpers(client):
    assert (spread.idle_cores(LARGE), client.submit(spread.idle_cores, LARGE).result()) == (3, 0)

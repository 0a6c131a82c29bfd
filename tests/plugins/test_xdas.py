import numpy as np
import pytest

import dascodecs
from dascodecs.reading.bounds import Spans
from dascodecs.reading.selection import select
from dascodecs.reading.tie_points import tie_points
from dascodecs.storage import locate
from tests.common import assert_same, signal
from tests.formats.vendors import NOON, prodml

TIMES = NOON + (np.r_[0:1000:10, 5000:5500:10, 5503:6000:10] * 10**6)


@pytest.fixture
def x(tmp_path, out):
    """A gap after 100 rows, and a late stamp after 150."""
    dascodecs.repack(prodml(tmp_path / "a.h5", x := signal((200, 6)), times=TIMES), out)
    return x


def test_tie_points(x, out):
    rows, times = tie_points(select(locate(out), Spans.of(None, None, None)))
    assert rows.tolist() == [0, 99, 100, 149, 150, 199]
    assert_same(times, TIMES[rows])


@pytest.mark.slow
def test_the_engine(x, out):
    xdas = pytest.importorskip("xdas")
    import dascodecs.plugins.xdas  # noqa: F401

    array = xdas.open_dataarray(str(out), engine="dascodecs")
    assert_same(array["time"].values.astype("i8"), TIMES)
    part = array.sel(time=slice("2024-05-01T12:00:05", None), distance=slice(2, 6))
    assert_same(part.values, x[100:, 1:4].copy())
    assert [len(run) for run in xdas.split(array, tolerance=np.timedelta64(5, "ms"))] == [100, 100]
    narrow = xdas.open(str(out), engine="dascodecs", channel=(1, 2))
    assert_same(narrow.values, x[:, 1:3].copy())
    assert narrow.attrs["data_units"] == "m/s"

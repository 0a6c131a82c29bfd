from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from dascodecs.archive.overview.levels import from_codes, measure
from dascodecs.archive.overview.windows import Windows
from dascodecs.core import native

EDGES = np.array([0, 1, 8, 140, 333])


def measured(x, edges=EDGES):
    return from_codes(measure(x, edges), np.dtype("f8"), 1)


def expected(x, edges=EDGES):
    wide = x.astype(np.clongdouble if x.dtype.kind == "c" else np.longdouble)
    parts = [wide[a:b] - wide[a] for a, b in pairwise(edges)]
    away = [np.abs(part - part.mean(axis=0)) for part in parts]
    return [[np.sqrt((it**2).mean(axis=0)) for it in away], [it.max(axis=0) for it in away]]


def assert_close(x, edges=EDGES):
    np.testing.assert_allclose(measured(x, edges), np.array(expected(x, edges), "f8"), rtol=0.011)


@pytest.mark.parametrize("dtype", ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"])
def test_integers_at_their_extremes(dtype, simd):
    rng = np.random.default_rng(0)
    low, high = (0, 1) if dtype == "?" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    x = rng.integers(low, high, (333, 20), dtype, endpoint=True)
    x[:, 0], x[:, 1], x[::2, 2], x[1::2, 2] = low, high, low, high
    x[:, 3] = np.array([high, high - 1], dtype)[rng.integers(0, 2, 333)]
    assert_close(x)


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "c8", "c16"])
def test_floats_of_any_size_and_offset(dtype, simd):
    limits, noise = np.finfo(dtype), np.random.default_rng(0).normal(size=(333, 6))
    sizes = np.array([1, limits.max / 16, limits.tiny * 2**40 if dtype != "f2" else 1, 0, 1, 1])
    x = (noise * sizes + [0, 0, 0, 7, 0.01 / limits.eps, 0]).astype(dtype)
    x[8, 5] = 10000
    assert_close(x)


@pytest.mark.parametrize("dtype", ["i2", "i4", "f4", "f8"])
def test_every_width_on_every_path(dtype):
    x = np.random.default_rng(1).normal(500, 90, (333, 600)).astype(dtype)
    before = native.simd_path()
    try:
        for width in [*range(1, 35), 512, 513, 530]:
            found = set()
            for path in native.simd_paths():
                native.use_simd_path(path)
                found.add(measure(x[:, 3 : 3 + width], EDGES).tobytes())
            assert len(found) == 1
            assert_close(x[:, 3 : 3 + width])
    finally:
        native.use_simd_path(before)
    assert_close(np.asfortranarray(x[:, :5]))


def test_a_window_longer_than_the_lanes_hold(simd):
    x = np.full((70_001, 16), -32768, "i2")
    x[::7] = 32767
    assert_close(x, np.array([0, len(x)]))


def test_samples_that_are_not_finite_are_passed_over(simd):
    x = np.tile(np.float32([[1], [3], [1], [3], [2], [2]]), 4)
    x[4:, 0], x[4, 1], x[5, 1], x[:, 2] = np.nan, np.inf, -np.inf, np.nan
    rms, peak = measured(x, np.array([0, 6]))[:, 0]
    np.testing.assert_allclose(rms, [1, 1, np.nan, Fraction(2, 3) ** 0.5], rtol=0.011)
    np.testing.assert_allclose(peak, [1, 1, np.nan, 1])


def test_windows_end_at_long_gaps_only():
    times = np.r_[0:10, 12:20, 1000:1010, 500:504] * 10
    windows = Windows.of(times, 64, 16)
    assert (windows.edges - 64).tolist() == [0, 16, 18, 28, 32]
    assert (windows.starts // 10).tolist() == [0, 18, 1000, 500]
    assert (windows.ends // 10).tolist() == [17, 19, 1009, 503]
    assert (windows.merged(64)[0].edges - 64).tolist() == [0, 18, 28, 32]
    assert len(Windows.of(np.repeat(np.arange(100), 3), 0, 100)) == 3

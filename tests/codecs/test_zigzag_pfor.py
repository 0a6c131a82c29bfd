import numpy as np
import pytest

import dascodecs
from tests.common import (
    corpus_arrays,
    frames_on_every_path,
    gains,
    geometric_mean,
    packed,
    payload_of,
    round_trip,
    signal,
    zigzag,
)


@pytest.fixture
def three_groups():
    """A constant group, one of 3-bit values, and the same with two outliers."""
    small = np.resize(np.arange(-4, 4), 256)
    x = np.concatenate([np.full(256, -7), small, small]).astype("<i2")
    x[[512 + 5, 512 + 200]] = 1000, -32768
    return x


def test_published_zigzag(three_groups, simd):
    x, z = three_groups, zigzag(three_groups)
    expected = bytes([2, 0, 1, 0, 0])  # patched, no shift, one column, base 0
    expected += bytes([0x7F, 13, 0])
    expected += bytes([3]) + packed(z[256:512], 3)
    expected += bytes([0x80 | 3]) + packed(z[512:], 3)
    expected += bytes([1, 13, 5, 200]) + packed([2000 >> 3, 65535 >> 3], 13)
    assert payload_of(round_trip(dascodecs.ZigZagPFor.published(), x), x) == expected


def test_published_abs(three_groups, simd):
    x, size = three_groups, np.abs(three_groups.astype("i8"))
    signs = [packed(group < 0, 1) for group in x.reshape(3, 256)]
    expected = bytes([2 | 1 << 4, 0, 1, 0, 0])
    expected += signs[0] + bytes([0x7F, 7, 0])
    expected += signs[1] + bytes([3]) + packed(size[256:512], 3)
    expected += signs[2] + bytes([0x80 | 3]) + packed(size[512:], 3)
    expected += bytes([1, 13, 5, 200]) + packed([1000 >> 3, 32768 >> 3], 13)
    assert payload_of(round_trip(dascodecs.ZigZagPFor.published("abs"), x), x) == expected


def test_short_groups_down_columns(simd):
    x = (np.arange(16)[:, None] % [2, 9] - 1).astype("<i2")
    expected = bytes([0, 0, 2, 0, 0, 1, 1 | 4 << 4])
    expected += packed(zigzag(x[:, 0]), 1) + packed(zigzag(x[:, 1]), 4)
    assert payload_of(round_trip(dascodecs.ZigZagPFor("none", "time"), x), x) == expected


def test_runs_of_any_length(simd):
    for cols in 15, 16, 17, 31, 33, 256, 257, 271, 272, 273, 513:
        x = signal((33, cols), "i2") * (np.arange(cols) % 11) ** 3 + 700
        frame = round_trip(dascodecs.ZigZagPFor("channels", "time"), x.astype("i2"))
        assert len(frame) < 2 * x.size


def test_patched_groups_of_every_width_and_number_of_exceptions():
    rng, groups = np.random.default_rng(0), []
    for width in range(17):
        for count in 0, 1, 4, 5, 16, 17, 32, 33, 100, 255:
            group = rng.integers(0, 2**width, 256)
            group[rng.permutation(256)[:count]] = rng.integers(
                0, 2 ** rng.integers(width, 17), count
            )
            groups.append(group)
    x, codec = np.array(groups, "u2"), dascodecs.ZigZagPFor.published()
    assert frames_on_every_path(codec, x) == {round_trip(codec, x)}


@pytest.mark.parametrize("predict", ["none", "time", "channels", "both"])
def test_bands_of_narrow_matrices(predict):
    codec = dascodecs.ZigZagPFor(predict, "time")
    for cols in (*range(1, 19), 31, 63, 64, 65):
        x = signal((150, cols), "i2") << cols % 3
        x[32:64], x[100, -1] = 0, -32768  # bands without codes, and a width of 16
        assert frames_on_every_path(codec, x) == {round_trip(codec, x)}


def walk(*axes):
    x = np.random.default_rng(1).integers(-3, 4, (400, 300))
    for axis in axes:
        x = x.cumsum(axis)
    return x.astype("i4")


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("axes", "best"), [((), "none"), ((0,), "time"), ((1,), "channels"), ((0, 1), "both")]
)
def test_the_default_finds_the_prediction(axes, best, order):
    x = np.asarray(walk(*axes), order=order)
    sizes = {
        p: len(dascodecs.ZigZagPFor(p).encode(x)) for p in ("none", "time", "channels", "both")
    }
    assert min(sizes, key=sizes.get) == best
    assert len(dascodecs.ZigZagPFor().encode(x)) <= 1.01 * sizes[best]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("best", ["time", "channels", "patched"])
def test_the_default_finds_the_groups(best, order):
    rng = np.random.default_rng(2)
    shape = {"time": (1, 320), "channels": (320, 1), "patched": (320, 320)}[best]
    loudness = np.where(rng.random(shape) < (0.04 if best == "patched" else 0.5), 2000, 3)
    x = np.asarray(rng.standard_normal((320, 320)) * loudness, "i2", order=order)
    sizes = {
        g: len(dascodecs.ZigZagPFor(groups=g).encode(x)) for g in ("time", "channels", "patched")
    }
    assert min(sizes, key=sizes.get) == best
    assert len(dascodecs.ZigZagPFor().encode(x)) <= 1.01 * sizes[best]


def test_offsets_and_unused_low_bits_cost_little():
    x = signal((300, 200), "i4")
    size = len(dascodecs.ZigZagPFor().encode(x))
    assert len(round_trip(dascodecs.ZigZagPFor(), x * 256 + 10**9 + 3)) < 1.01 * size


@pytest.mark.parametrize(
    "options", [{"predict": "x"}, {"groups": 1}, {"sign": None}, {"sign": "abs", "groups": "time"}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        dascodecs.ZigZagPFor(**options)


def test_size_on_real_recordings(corpus):
    arrays = corpus_arrays(corpus, "das-int")
    gain = gains(dascodecs.ZigZagPFor(), arrays, "zigzag_turbopfor")
    assert geometric_mean(gain) >= 1.13 and gain.min() >= 1
    assert gains(dascodecs.ZigZagPFor.published(), arrays, "zigzag_turbopfor").min() > 0.95

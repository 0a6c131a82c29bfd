"""LPCEntropy's guesses about a chunk, on small stand-ins for recordings that can mislead them."""

import numpy as np
import pytest

import dascodecs
from tests.codecs import kinds
from tests.common import frame_size, frames_on_every_path, signal


def bits(x, level=2):
    return 8 * frame_size(dascodecs.LPCEntropy(level), np.ascontiguousarray(x)) / x.size


def large_counts(even_share, seed):
    """Up to three million, and even in most channels."""
    rng = np.random.default_rng(seed)
    y = signal((260, 256), "f8", seed)
    y *= 3e6 / np.abs(y).max()
    return np.where(rng.random(256) < even_share, 2 * np.rint(y / 2), np.rint(y))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("even_share", [0.6, 0.9, 0.99])
@pytest.mark.parametrize("scale", [np.float32(1.1e-9), np.float64(0.0137), np.float32(2**-20)])
def test_a_lattice_of_large_counts_is_found_however_it_lies(scale, even_share, seed):
    counts = large_counts(even_share, seed)
    x = (counts.astype(scale.dtype) * scale).astype("f4")
    x[kinds.chance(0.0002, x.shape)] *= np.float32(1.01)
    for turn in (np.asarray, np.transpose, np.flipud, np.rot90):
        assert bits(turn(x)) < bits(turn(counts).astype("i4")) + 0.2


def lowpassed(shape, power, level):
    """Channels that are unrelated, and have next to nothing at high frequencies."""
    x = np.random.default_rng(0).standard_normal((shape[0] + power, shape[1]))
    for _ in range(power):
        x = x[1:] + x[:-1]
    return np.rint(x * level / x.std())


def test_a_few_negative_zeros_do_not_spoil_smooth_counts():
    counts = lowpassed((4000, 20), 8, 4000)
    x = counts.astype("f4") * np.float32(1e-3)
    assert np.signbit(x[x == 0]).any()
    assert bits(x) < bits(counts.astype("i4")) + 0.03


NARROW = {
    "uint16 with offsets": (kinds.counts((5000, 12)) + np.arange(30000, 36000, 500)).astype("u2"),
    "a deep spectrum": lowpassed((4000, 20), 12, 30000).astype("i4"),
    "hum in white noise": np.rint(
        900 * np.sin(np.arange(4000)[:, None] * 0.13 + np.arange(12))
        + np.random.default_rng(0).normal(0, 2, (4000, 12))
    ).astype("i2"),
    "drift under common noise": np.rint(
        np.random.default_rng(0).normal(0, 0.3, (8000, 12)).cumsum(axis=0)
        + np.random.default_rng(1).normal(0, 2, (8000, 12)).cumsum(axis=1)
    ).astype("i2"),
    "packets": np.concatenate(
        [np.arange(200)[:, None] * np.arange(1, 13), kinds.counts((200, 30)) // 32], axis=1
    ).astype("u1"),
}


@pytest.mark.parametrize("name", NARROW)
def test_the_default_is_near_level_4_on_narrow_arrays(name):
    # A pure tone and a slow drift repay filters and windows longer than the default's.
    margin = {"hum in white noise": 1.06, "drift under common noise": 1.03}.get(name, 1.02)
    assert bits(NARROW[name]) < margin * bits(NARROW[name], level=4)


def test_a_byte_of_a_packet_that_repeats_one_far_to_its_left_costs_little():
    fields = np.random.default_rng(0).normal(0, 3, (4000, 30)).cumsum(axis=0).astype("i8")
    packets = np.hstack([fields, fields[:, :15]]).astype("u1")
    assert 45 * bits(packets) < 1.1 * 30 * bits(packets[:, :30])


def test_a_series_that_was_cut_into_rows_costs_what_the_series_does():
    x = lowpassed((48000, 1), 6, 300).astype("i2")
    assert bits(x.reshape(-1, 12)) < 1.01 * bits(x)


def uneven_channels():
    return kinds.counts((300, 260)) * 2 ** np.random.default_rng(0).uniform(0, 4, 260)


def test_channels_along_the_rows_are_recognised():
    x = np.rint(uneven_channels()).astype("i2")
    assert bits(x.T) < 1.001 * bits(x)


def test_a_passing_event_is_not_taken_for_channels():
    loudness = 1 + 60 * np.exp(-(((np.arange(300)[:, None] - 150) / 40) ** 2))
    x = np.rint(uneven_channels() * loudness).astype("i4")
    assert bits(x) <= 8 * frame_size(dascodecs.LPCEntropy(), np.asfortranarray(x)) / x.size


def test_each_channel_gets_its_own_long_filter():
    rng = np.random.default_rng(0)
    x = rng.normal(0, kinds.SIGMA, (1200, 100))
    for channel in range(20, 100):
        x[:, channel] += x[:, channel - rng.integers(10, 21)] * rng.choice([-0.8, 0.8])
    assert bits(np.rint(x).astype("i2")) < 1.025 * kinds.ENTROPY


def test_every_path_decides_alike():
    for name, x in (kinds.EVERY_KIND | NARROW).items():
        assert len(frames_on_every_path(dascodecs.LPCEntropy(), x)) == 1, name

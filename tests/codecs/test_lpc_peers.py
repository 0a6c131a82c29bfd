"""LPCEntropy on three kinds of data that need choices of their own."""

import numpy as np
import pytest
from scipy import signal

import dascodecs
from dascodecs import LPCEntropy
from dascodecs.codecs.frames import Method
from tests import reference
from tests.codecs.kinds import chance, replaced
from tests.common import assert_same, build_frame, frame_size, printed, round_trip, varint
from tests.golden.assembled import stored


def normal(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def intensities(shape=(12, 1500)):
    """As in DTS: noise before the fibre, and then light that fades by decades."""
    place = np.linspace(0, 1, shape[1])
    return 3000 * np.exp(-4 * place) * (place > 0.1) + 0.5 * normal(shape)


@pytest.mark.parametrize("dtype, digits", [("f8", 5), ("f8", 6), ("f8", 9), ("f8", 12), ("f4", 5)])
@pytest.mark.parametrize("scale", [1, 1e-3, 1e8])
def test_significant_digits_cost_what_their_noise_does(dtype, digits, scale):
    x = printed(intensities() * scale, digits).astype(dtype)
    steps = 10 ** (np.floor(np.log10(abs(x.astype("f8")))) + 1 - digits)
    entropy = np.log2(0.5 * scale * np.sqrt(2 * np.pi * np.e) / steps).mean()
    assert 8 * frame_size(LPCEntropy(), x) / x.size < entropy + 1.2


@pytest.mark.parametrize("dtype", ["f4", "f8", ">f8"])
@pytest.mark.parametrize("share", [0.001, 0.03])
def test_other_values_among_decimals_come_back(dtype, share):
    x = printed(intensities((6, 500)), 5)
    strays = [0, -0.0, np.nan, np.inf, np.pi, 1e-30, -1e30, 5e-324, 1e22, 99999e22, 1e-18, 1000]
    where = chance(share, x.shape)
    x = replaced(x, where, np.resize(strays, where.sum())).astype(dtype)
    x[0, :3] = 0
    frame = round_trip(LPCEntropy(), x)
    assert frame[5] == Method.LPC_DECIMALS
    assert_same(reference.decode(frame), x)


def test_fixed_places_stay_on_their_lattice():
    assert round_trip(LPCEntropy(), np.round(intensities(), 2) + 0.0)[5] == Method.LPC_ENTROPY


def decimals_frame(counts, triples, fields=(0, 3, 64), dtype="<f8", method=Method.LPC_DECIMALS):
    node = bytes([19, *fields]) + varint(len(triples)) + stored(np.array(counts), 4)
    node += stored(np.array(triples), 2) if triples else b""
    return build_frame(method, dtype, (len(counts),), varint(1) + varint(len(counts)) + node)


def test_the_decimals_node():
    frame = decimals_frame([123, 1000, ~12, 0], [500, 789])
    for decode in (dascodecs.decode, reference.decode):
        assert decode(frame).tolist() == [123, 1000, -12.5, 0.00789]


@pytest.mark.parametrize(
    "frame",
    [
        decimals_frame([123], [], method=Method.LPC_GAINS),
        decimals_frame([123], [], dtype="<f2"),
        decimals_frame([123], [], fields=(2, 3, 64)),
        decimals_frame([123], [], fields=(0, 0, 64)),
        decimals_frame([123], [], fields=(0, 16, 64)),
        decimals_frame([123], [], fields=(0, 3, 64 + 23)),
        decimals_frame([123], [], fields=(0, 3, 64 - 23)),
        decimals_frame([2**31 - 1], [], fields=(0, 1, 64)),
        decimals_frame([12], []),
        decimals_frame([12], [1000]),
        decimals_frame([12], [500, 0]),
        decimals_frame([0], [0] * 15),
    ],
    ids=lambda _: "",
)
def test_a_malformed_decimals_node_is_refused(frame):
    with pytest.raises(dascodecs.CorruptFrameError):
        dascodecs.decode(frame)
    with pytest.raises(reference.Refused):
        reference.decode(frame)


def narrow_kinds(shape=(10000, 12)):
    noise, drift = normal(shape), normal(shape, seed=1).cumsum(axis=0)
    yield "weak drift", 5 * noise + 0.3 * drift
    yield "quiet drift", 0.3 * noise + 0.02 * drift
    yield "loud drift", 300 * noise + 10 * drift
    yield "held samples", 30 * noise[::4].repeat(4, axis=0)
    yield "lines", 4 * noise + 200 * np.sin(np.arange(shape[0])[:, None] * 0.377 + noise[0])


@pytest.mark.parametrize(
    "kind, x", list(narrow_kinds()), ids=lambda x: x if isinstance(x, str) else ""
)
def test_long_narrow_arrays_gain_little_from_level_3(kind, x):
    x = np.rint(x + np.linspace(9000, 55000, x.shape[1])).astype("u2")
    # Held samples want a noise level for each phase, which only level 3's search comes near.
    most = 1.04 if kind == "held samples" else 1.011
    assert frame_size(LPCEntropy(), x) < most * frame_size(LPCEntropy(3), x)


@pytest.mark.parametrize("shape", [(216, 2432), (100, 3840), (64, 4000)])
@pytest.mark.parametrize("loud", [12, 40])
def test_a_few_loud_channels_keep_a_short_array_upright(shape, loud):
    x = 10 * signal.lfilter([1], [1, -0.9], normal(shape), axis=1)
    levels = np.random.default_rng(0).uniform(10, 100, loud)
    x[:, :loud] *= levels
    x[:, -loud:] *= levels
    x = np.rint(x).astype("i2")
    # In Fortran order the encoder takes the first axis for time without a look.
    assert frame_size(LPCEntropy(), x) < 1.002 * frame_size(LPCEntropy(), np.asfortranarray(x))

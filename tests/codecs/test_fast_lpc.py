import contextlib

import numpy as np
import pytest

import dascodecs
from tests import reference
from tests.codecs import kinds
from tests.common import (
    assert_same,
    corpus_arrays,
    geometric_mean,
    noise,
    on_every_path,
    payload_of,
    reseal,
    round_trip,
    signal,
    varint,
)
from tests.golden import assembled, assembled_fast
from tests.reference.fields import Reader

CODEC = dascodecs.FastLPC()
ENTROPY_NODE, FAST_NODE = 3, 15


def checked_frame(x):
    """The frame that every SIMD path writes, and reads back."""
    frame = round_trip(CODEC, x)
    assert set(on_every_path(lambda _: CODEC.encode(x))) == {frame}
    return frame


def bits(x):
    return 8 * len(checked_frame(x)) / x.size


def ratio_over_lpc_entropy(x):
    return len(dascodecs.LPCEntropy().encode(x)) / len(checked_frame(x))


def root_node(x):
    reader = Reader(payload_of(checked_frame(x), x))
    reader.varint(), reader.varint()
    return reader.u8()


@pytest.mark.parametrize("shape", [(200_000,), (150, 2000), (30000, 21), (20000, 3), (1000, 300)])
def test_the_size_is_near_the_entropy(shape):
    assert kinds.ENTROPY < bits(kinds.counts(shape)) < 1.03 * kinds.ENTROPY


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4"])
def test_every_edge_of_a_tile(dtype):
    x = signal((600, 130), dtype, scale=12)
    shapes = [(520 + c, c) for c in range(8, 50)] + [(r, 130) for r in range(32, 100)]
    for rows, columns in shapes:
        assert root_node(x[:rows, :columns]) == FAST_NODE


@pytest.mark.parametrize("columns", range(1, 8))
def test_few_columns(columns):
    for rows in 4096 // columns + 1, 9001:
        assert bits(kinds.counts((rows, columns)).astype("i2")) < 1.2 * kinds.ENTROPY


@pytest.mark.parametrize("width", range(3, 32))
def test_white_noise_of_any_width_costs_little_more(width):
    x = noise((300, 40), "i4") >> 32 - width
    assert width < bits(x) < width + 0.75


def test_every_kind_is_nearly_as_small_as_with_lpc_entropy():
    ratios = {name: ratio_over_lpc_entropy(x) for name, x in kinds.EVERY_KIND.items()}
    assert geometric_mean(list(ratios.values())) > 0.965
    # These smooth fields need more than 16 bits of prediction.
    smooth = [ratios.pop(name) for name in ("three axes", "smooth float64", "wide integers")]
    assert min(ratios.values()) > 0.9 and min(smooth) > 0.8


def test_each_channel_has_its_own_filter():
    gains = np.random.default_rng(0).uniform(1, 8, 64)
    x = np.rint(kinds.counts((2000, 64)) * gains).astype("i2")
    assert bits(x) < 1.03 * (kinds.ENTROPY + np.log2(gains).mean())


def test_an_echo_needs_a_long_filter_in_time():
    x = np.random.default_rng(0).normal(0, kinds.SIGMA, (3000, 48))
    for row in range(14, len(x)):
        x[row] += 0.9 * x[row - 7] - 0.8 * x[row - 14]
    assert bits(np.rint(x).astype("i2")) < 1.03 * kinds.ENTROPY


def test_the_codes_follow_a_burst():
    level = np.where(np.arange(2048)[:, None] % 256 < 64, 400, 4) * np.ones(40)
    x = np.rint(np.random.default_rng(0).normal(0, level)).astype("i2")
    assert root_node(x) == FAST_NODE
    assert bits(x) < 1.04 * np.log2(level * np.sqrt(2 * np.pi * np.e)).mean()


def test_extremes_side_by_side():
    x, spikes = signal((700, 40), "i2"), kinds.chance(0.002, (700, 40))
    x[spikes] = np.resize([-32768, 32767], spikes.sum())
    assert root_node(x) == FAST_NODE
    assert bits(x) < bits(signal((700, 40), "i2")) + 1.5


@pytest.mark.parametrize("sigma", [0.5, 0.6, 0.7, 0.8, 1, 1.5, 3])
def test_quiet_data_is_never_much_larger(sigma):
    x = np.rint(np.random.default_rng(0).normal(0, sigma, (1000, 100))).astype("i2")
    assert ratio_over_lpc_entropy(x) > 0.93


def test_it_falls_back_where_its_codes_do_badly():
    assert root_node(signal((600, 90), "i2", scale=1.3)) == ENTROPY_NODE
    # The top 16 bits of this are nearly all zeros.
    assert root_node(kinds.replaced(kinds.BASE, np.s_[5, 5], 2**30)) == ENTROPY_NODE


@pytest.mark.parametrize("shape", [(2500, 900), (3, 140_000), (2_200_000,)])
def test_several_slabs_and_very_wide_rows(shape):
    assert bits(signal(shape, "i1", scale=12)) < 6


def test_damage_anywhere_is_survived(simd):
    frame = assembled_fast.frame("i4", (70, 18), heads=[105, 9, 90], dropped=1, order=3)
    for position in range(24, len(frame) - 4):
        damaged = bytearray(frame)
        damaged[position] ^= 1 << position % 8
        with contextlib.suppress(dascodecs.CorruptFrameError):
            assert dascodecs.decode(reseal(damaged)).shape == (70, 18)


SHAPE = (200, 2)
FIELDS = assembled_fast.fields(SHAPE)
NO_FILTER = assembled.filters((1, 0, []))
CODES = Reader(FIELDS["codes"])
CODES = CODES.bytes(CODES.varint())
SIDE = FIELDS["side"][4:]
MALFORMED = {
    "in LPCEntropy's method": {"method": 6},
    "words of 8 bytes": {"dtype": "i8"},
    "low bits of an int16": {"dropped": 1},
    "17 low bits": {"dtype": "i4", "dropped": 17},
    "order 17": {"across": assembled.filters((1, 0, [0] * 17)) + b"\0"},
    "a tap of 16": {"down": assembled.filters((1, 0, [16])) + b"\0"},
    "17 corrections": {"across": NO_FILTER + bytes([17]) + bytes(17)},
    "an unknown head": {"head_node": b"\0" + bytes([106])},
    "pieces of pieces": {"head_node": b"\0\x69", "side": b"\x08\0\0\0" + 8 * b"\x69"},
    "a state under 256": {"states": bytes(256)},
    "a state that is not used up": {"heads": [0], "states": 256 * b"\1"},
    "too few codes": {"codes": varint(1) + CODES[:1]},
    "codes left over": {"codes": varint(len(CODES) + 1) + CODES + b"\0"},
    "a short side stream": {"side": (len(SIDE) - 1).to_bytes(4, "little") + SIDE[:-1]},
    "a long side stream": {"side": (len(SIDE) + 1).to_bytes(4, "little") + SIDE + b"\0"},
}


@pytest.mark.parametrize("fault", MALFORMED)
def test_both_decoders_refuse_a_malformed_node(fault, simd):
    sound = assembled_fast.frame("i2", SHAPE)
    assert_same(dascodecs.decode(sound), reference.decode(sound))
    frame = assembled_fast.frame(**{"dtype": "i2", "shape": SHAPE} | MALFORMED[fault])
    with pytest.raises(dascodecs.CorruptFrameError):
        dascodecs.decode(frame)
    with pytest.raises(reference.Refused):
        reference.decode(frame)


def test_size_on_real_recordings(corpus):
    arrays = corpus_arrays(corpus, "das-int", "das-scaled", "das-float")
    ratios = [ratio_over_lpc_entropy(x) for x, _ in arrays if x.ndim == 2]
    assert geometric_mean(ratios) >= 0.965 and min(ratios) >= 0.92

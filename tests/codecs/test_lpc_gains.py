"""The gains and factors nodes, and the method number that announces them."""

import numpy as np
import pytest

import dascodecs
from dascodecs.codecs.frames import Method
from tests import reference
from tests.codecs import kinds
from tests.common import assert_same, round_trip
from tests.golden import assembled_gains as assembled

GAINED = [kinds.GAINED, kinds.GAINED.T.copy(), kinds.BASE * kinds.FACTORS]


@pytest.mark.parametrize("x", GAINED)
def test_only_a_frame_that_needs_them_takes_the_method(x):
    assert round_trip(dascodecs.LPCEntropy(), x)[5] == Method.LPC_GAINS
    assert round_trip(dascodecs.FastLPC(), x)[5] == Method.FAST_LPC
    # The reference decoder refuses the nodes in these methods.
    for codec, method in [
        (dascodecs.LPCMark(), Method.LPC_MARK),
        (dascodecs.BoundedError(1e-30), Method.BOUNDED_ERROR),
    ]:
        frame = codec.encode(x[:70, :70].copy())
        assert frame[5] == method
        assert_same(reference.decode(frame), x[:70, :70])


@pytest.mark.parametrize(
    "name", ["int16", "float32 product", "strays", "sparse", "nearly all even", *kinds.TRUE_FLOATS]
)
def test_other_data_keeps_the_first_method(name):
    assert dascodecs.LPCEntropy().encode(kinds.EVERY_KIND[name])[5] == Method.LPC_ENTROPY


def test_gains_in_one_slab_mark_the_whole_frame():
    x = np.zeros((2100, 1000), "i2")
    x[:1050] = np.tile(kinds.counts((1050, 100)) * kinds.FACTORS[:100] // 4 * 3, 10)
    for array in (x, x[::-1]):
        assert round_trip(dascodecs.LPCEntropy(1), array)[5] == Method.LPC_GAINS


def test_a_channel_without_a_gain_costs_only_its_own_bits():
    x = kinds.replaced(kinds.GAINED, np.s_[:, 7], kinds.ROUGH.ravel()[:600])
    extra = len(round_trip(dascodecs.LPCEntropy(), x)) - len(
        dascodecs.LPCEntropy().encode(kinds.GAINED)
    )
    assert extra < 600 * 6


@pytest.mark.parametrize("gain", [1e-44, 1e-38, 1e33, -3.0])
def test_gains_at_the_ends_of_the_range(gain, simd):
    for dtype, stretch in [("f4", 1.0), ("f8", 1e270 if gain > 1 else 1e-275)]:
        x = (kinds.BASE[:100, :30] * kinds.GAINS[:30] * gain * stretch).astype(dtype)
        assert_same(reference.decode(round_trip(dascodecs.LPCEntropy(), x)), x)


@pytest.mark.parametrize(
    "frame",
    [
        *(assembled.frame("<f4", assembled.gains(4, 0), method) for method in (5, 6)),
        *(assembled.frame("<i4", assembled.factors(4), method) for method in (5, 6)),
        assembled.frame("<f2", assembled.gains(2, 0)),
        assembled.frame("<f4", assembled.gains(4, 16)),
        *(
            assembled.frame("<f4", assembled.gains(4, 0, scales=[1, 1, 1, 1, bad]))
            for bad in (0, -1, np.inf, np.nan)
        ),
        *(
            assembled.frame("<f4", assembled.gains(4, 0, offsets=[0, 0, 0, 0, bad]))
            for bad in (-np.inf, np.nan)
        ),
    ],
    ids=lambda _: "",
)
def test_a_node_out_of_place_or_range_is_refused(frame):
    with pytest.raises(dascodecs.CorruptFrameError):
        dascodecs.decode(frame)
    with pytest.raises(reference.Refused):
        reference.decode(frame)

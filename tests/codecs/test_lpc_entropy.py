import contextlib
import ctypes
import ctypes.util
import platform

import numpy as np
import pytest

import dascodecs
from tests.codecs import kinds
from tests.common import (
    assert_same,
    build_frame,
    corpus_arrays,
    frame_size,
    gains,
    geometric_mean,
    reseal,
    round_trip,
    signal,
    varint,
)


def bits(x, **options):
    return 8 * frame_size(dascodecs.LPCEntropy(**options), x) / x.size


@pytest.mark.parametrize("shape", [(200_000,), (100, 4000), (30000, 21), (20000, 3), (1000, 300)])
def test_the_size_is_within_a_percent_of_the_entropy(shape, simd):
    # Each channel's level has to be learnt, which 100 rows pay for less easily.
    margin = 1.02 if shape[0] == 100 else 1.01
    assert kinds.ENTROPY < bits(kinds.counts(shape)) < margin * kinds.ENTROPY


def test_each_channel_and_moment_has_its_own_noise_level():
    rng = np.random.default_rng(0)
    level = 2 ** rng.uniform(1, 12, 200) * np.repeat(2 ** rng.uniform(0, 4, (8, 1)), 500, axis=0)
    entropy = np.log2(level * np.sqrt(2 * np.pi * np.e)).mean()
    assert bits(np.rint(rng.normal(0, level)).astype("i4")) < 1.012 * entropy


@pytest.mark.parametrize("name", kinds.DISGUISED)
def test_counts_in_disguise_cost_what_the_counts_do(name, simd):
    x, allowance = kinds.DISGUISED[name]
    assert bits(x) < bits(kinds.BASE) + allowance


@pytest.mark.parametrize("name", kinds.TRUE_FLOATS)
def test_true_floats(name, simd):
    x, limit = kinds.TRUE_FLOATS[name]
    assert bits(x) < limit


def test_a_third_axis_is_used():
    x = kinds.counts((30, 60, 70))
    assert bits(x) < 1.03 * kinds.ENTROPY < 0.96 * bits(x.reshape(-1, 70))


@pytest.mark.parametrize("level", [1, pytest.param(4, marks=pytest.mark.slow)])
def test_every_kind_at_other_levels(level):
    for x in kinds.EVERY_KIND.values():
        assert frame_size(dascodecs.LPCEntropy(level), x[:4000]) < x[:4000].nbytes


@pytest.mark.parametrize("shape", [(2500, 900), (3, 140_000), (40, 140_000), (2_200_000,)])
def test_several_slabs_and_very_wide_rows(shape):
    x = signal(shape, "i1")
    assert frame_size(dascodecs.LPCEntropy(), x) < 0.5 * x.nbytes


@pytest.mark.parametrize("name", kinds.EVERY_KIND)
def test_damage_to_every_node_is_survived(name, simd):
    x = kinds.EVERY_KIND[name]
    frame = dascodecs.LPCEntropy().encode(x[: max(len(x) // 4, 3)])
    rng = np.random.default_rng(0)
    for position in rng.integers(24, rng.choice([60, 400, len(frame)], 60).clip(max=len(frame))):
        damaged = bytearray(frame)
        damaged[position] ^= rng.integers(1, 256)
        with contextlib.suppress(dascodecs.DascodecsError):
            assert dascodecs.decode(reseal(damaged), max_bytes=x.nbytes).nbytes <= x.nbytes


def test_a_deep_or_wasteful_tree_is_refused():
    constant, affine = bytes([0]) + bytes(8), bytes([5, 8, 1]) + bytes(8)
    start = varint(1) + varint(1000)
    assert not dascodecs.decode(
        build_frame(6, "<i8", (1000,), start + 30 * affine + constant)
    ).any()
    with pytest.raises(dascodecs.CorruptFrameError):
        dascodecs.decode(build_frame(6, "<i8", (1000,), start + 10_000 * affine + constant))
    tree = constant
    for _ in range(10):  # each level adds a row of offsets as large as the matrix
        tree = bytes([7]) + 2 * tree
    with pytest.raises(dascodecs.CorruptFrameError):
        dascodecs.decode(build_frame(6, "<i8", (1000,), varint(1000) + varint(1) + tree))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="uses x86's number for the mode")
def test_the_process_rounding_mode_changes_nothing(simd):
    libm, upward = ctypes.CDLL(ctypes.util.find_library("m")), 0x800
    for x in kinds.ROUGH, kinds.SINGLE:
        frame = round_trip(dascodecs.LPCEntropy(), x)
        libm.fesetround(upward)
        try:
            again, decoded, mode = (
                dascodecs.LPCEntropy().encode(x),
                dascodecs.decode(frame),
                libm.fegetround(),
            )
        finally:
            libm.fesetround(0)
        assert (again, mode) == (frame, upward)
        assert_same(decoded, x)


@pytest.mark.parametrize("level", [0, 5, 2.0, "2", None])
def test_a_bad_level_is_named(level):
    with pytest.raises(ValueError, match="level must be an integer from 1 to 4"):
        dascodecs.LPCEntropy(level)


@pytest.mark.parametrize(
    ("groups", "target"), [(["das-int"], 1.092), (["das-scaled", "das-float", "field"], 1.07)]
)
def test_size_on_real_recordings(groups, target, corpus):
    gain = gains(dascodecs.LPCEntropy(), corpus_arrays(corpus, *groups), "best")
    assert geometric_mean(gain) >= target and gain.min() >= 0.998


@pytest.mark.slow
def test_a_higher_level_is_never_larger_on_real_recordings(corpus):
    for x, peers in corpus_arrays(corpus):
        sizes = [len(dascodecs.LPCEntropy(level).encode(x)) for level in range(1, 5)]
        assert sizes == sorted(sizes, reverse=True), peers["array"]

"""Every SIMD path gives the same frames and results, at the edges of its vectors and on damage."""

import contextlib
import platform
from pathlib import Path

import numpy as np
import pytest

import dascodecs
from dascodecs.core import native
from tests.codecs import kinds
from tests.common import (
    codec_name,
    corpus_arrays,
    frames_on_every_path,
    noise,
    on_every_path,
    reseal,
    round_trip,
    signal,
)

TREES = [dascodecs.LPCEntropy(), dascodecs.FastLPC()]
each_tree = pytest.mark.parametrize("codec", TREES, ids=codec_name)
PATCHED = dascodecs.ZigZagPFor(predict="none", groups="patched")


def assert_paths_agree(codec, x):
    assert frames_on_every_path(codec, x) == {round_trip(codec, x)}


def results_on_every_path(frame):
    def decoded(_):
        with contextlib.suppress(dascodecs.DascodecsError):
            return dascodecs.decode(frame, max_bytes=1 << 20).tobytes()
        return None

    return set(on_every_path(decoded))


def outlying(width, share):
    """Words of up to `width` bits, of which all but a share have three fewer."""
    x = noise((16, 256), "i4") >> 32 - width
    return np.where(kinds.chance(share, x.shape), x, x >> 3).astype("i2")


def test_the_paths_follow_the_cpu():
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        pytest.skip("needs Linux's list of an x86-64 CPU's features")
    flags = set(Path("/proc/cpuinfo").read_text().split())
    avx2 = {"avx2", "bmi2", "pclmulqdq"}
    avx512 = avx2 | {"avx512f", "avx512bw", "avx512dq", "avx512vl"}
    needs = {"avx512": avx512, "avx2": avx2, "scalar": set()}
    assert native.simd_paths() == [path for path in needs if needs[path] <= flags]


@each_tree
@pytest.mark.parametrize("scale", [12, 3e6], ids=["narrow", "wide"])
def test_every_edge_of_a_strip_and_a_band(codec, scale):
    x = signal((330, 100), "i4", scale=scale)
    shapes = [(330, c) for c in range(1, 68)] + [(r, 100) for r in range(41, 132, 3)]
    for rows, columns in shapes:
        part = x[:rows, :columns]
        assert_paths_agree(codec, part if scale > 12 else part.astype("i2"))


@each_tree
def test_neighbouring_strips_whose_filters_differ_in_length(codec):
    x = np.random.default_rng(0).normal(0, kinds.SIGMA, (2100, 112))
    for strip, lag in enumerate([1, 14, 9, 2, 0, 5, 12]):
        part = x[:, 16 * strip : 16 * strip + 16]
        for row in range(lag, len(x) if lag else 0):
            part[row] += 0.9 * part[row - lag]
    for dtype, gain in ("i2", 1), ("i4", 5000):
        assert_paths_agree(codec, np.rint(x * gain).astype(dtype))
        assert_paths_agree(codec, np.rint(x * gain).astype(dtype).T.copy())


@each_tree
def test_every_count_of_raw_bits(codec):
    for width in range(1, 33):
        x = noise((150, 40), "i4") >> 32 - width
        assert_paths_agree(codec, x)
        assert_paths_agree(codec, x >> np.arange(40, dtype="i4") % width)


@each_tree
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_floats_with_tails_of_every_length(codec, dtype):
    x, whole = signal((130, 41), dtype), dtype.replace("f", "u")
    tiny = np.finfo(dtype).smallest_subnormal
    spread = x * (2.0 ** np.random.default_rng(0).integers(-12, 12, x.shape)).astype(dtype)
    for y in x, spread, kinds.replaced(x, kinds.chance(0.002, x.shape), tiny):
        for zeros in range(0, np.finfo(dtype).nmant, 3):
            assert_paths_agree(codec, (y.view(whole) >> zeros << zeros).view(dtype))


@each_tree
def test_every_kind(codec):
    for x in kinds.EVERY_KIND.values():
        assert_paths_agree(codec, x)


@pytest.mark.parametrize("codec", [*TREES, dascodecs.ZigZagPFor()], ids=codec_name)
def test_real_recordings(codec, corpus):
    for x, _ in corpus_arrays(corpus):
        assert_paths_agree(codec, x)


@pytest.mark.parametrize("share", [0, 0.01, 0.125, 0.4])
def test_patched_groups_of_every_width(share):
    for width in range(1, 17):
        assert_paths_agree(PATCHED, outlying(width, share))


DAMAGED = {
    "LPCEntropy": (dascodecs.LPCEntropy(), signal((130, 41), "i2")),
    "FastLPC": (dascodecs.FastLPC(), signal((130, 41), "i2")),
    "true floats": (dascodecs.FastLPC(), signal((130, 41), "f4")),
    "wide arithmetic": (dascodecs.LPCEntropy(), signal((130, 41), "i4", scale=3e6)),
    "listed exceptions": (PATCHED, outlying(11, 0.05)),
    "marked exceptions": (PATCHED, outlying(16, 0.3)),
}


@pytest.mark.parametrize("name", DAMAGED)
def test_damage_gives_the_same_result_or_refusal(name):
    codec, x = DAMAGED[name]
    frame, rng, accepted = codec.encode(x), np.random.default_rng(0), 0
    for position in [*range(24, 300), *rng.integers(300, len(frame), 300)]:
        damaged = bytearray(frame)
        damaged[position] ^= 1 << rng.integers(8)
        (result,) = results_on_every_path(reseal(damaged))
        accepted += result is not None
    assert accepted

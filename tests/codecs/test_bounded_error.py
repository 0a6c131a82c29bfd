import json
import pickle
from fractions import Fraction

import numcodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dascodecs
from tests.codecs import kinds
from tests.common import assert_same, corpus_arrays, noise, signal


def check(x, bound):
    """Encode, and check the promise in exact arithmetic; return the frame."""
    codec = dascodecs.BoundedError(bound)
    frame = codec.encode(x)
    decoded = dascodecs.decode(frame)
    assert (decoded.dtype, decoded.shape) == (x.dtype, x.shape)
    finite = np.isfinite(x)
    assert_same(decoded[~finite], x[~finite])
    a, b = x[finite], decoded[finite]
    assert np.isfinite(b).all()
    # A difference of float64s that is clearly inside the bound needs no second look.
    doubtful = ~(abs(a.astype("f8") - b.astype("f8")) < 0.999 * bound) | (x.dtype.kind != "f")
    for before, after in zip(a[doubtful].tolist(), b[doubtful].tolist(), strict=True):
        assert abs(Fraction(before) - Fraction(after)) <= Fraction(bound)
    assert codec.reproduces(x, decoded)
    assert_same(dascodecs.decode(codec.encode(decoded)), decoded)  # rewriting a chunk adds no error
    return frame


@given(
    dtype=st.sampled_from(["f4", "f8", ">f4", "f2"]),
    scale=st.integers(-12, 12),
    bound=st.floats(1e-9, 10),
    offset=st.sampled_from([0, 1, 1000, 1e6]),
)
def test_the_bound_holds(dtype, scale, bound, offset, simd):
    with np.errstate(over="ignore"):
        x = ((signal((60, 30), "f8") + offset) * 10.0**scale).astype(dtype)
    check(x, bound * 10.0**scale)


@pytest.mark.parametrize("bound", [5e-324, 1e-45, 1e-30, 0.1, 0.5, 1e30, 1.7e308])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_any_bits_at_any_bound(dtype, bound, simd):
    x = (np.arange(3000) / 4).astype(dtype).reshape(100, 30)  # many lie exactly between steps
    x[::7] = noise(x[::7].shape, dtype)
    x[3, :6] = np.nan, np.inf, -np.inf, np.finfo(dtype).max, np.finfo(dtype).min, -0.0
    with np.errstate(all="ignore"):
        check(x, bound)
        check(noise((40, 30), dtype), bound)


@pytest.mark.parametrize("bound", [0.9, 1, 3.5, 1000, 1e30])
@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "i8", "u8"])
def test_integers_keep_the_bound_at_their_extremes(dtype, bound):
    x = signal((60, 30), dtype)
    x[5], x[9] = np.iinfo(dtype).min, np.iinfo(dtype).max
    check(x, bound)


@pytest.mark.parametrize("x", [kinds.ROUGH * 100, kinds.BASE[:200] * 10], ids=["float", "int"])
def test_each_doubling_of_the_bound_saves_a_bit(x):
    scale = 0.01 if x.dtype.kind == "f" else 7
    fine, coarse = (8 * len(check(x, bound * scale)) / x.size for bound in (1, 4))
    assert 1.8 < fine - coarse < 2.1


def test_nan_channels_cost_little():
    x = kinds.ROUGH * 100
    assert len(check(kinds.replaced(x, np.s_[:, ::10], np.nan), 0.01)) < len(check(x, 0.01))


def test_a_bound_finer_than_the_floats_is_lossless_and_no_larger():
    frame = check(kinds.ROUGH, 1e-20)
    assert_same(dascodecs.decode(frame), kinds.ROUGH)
    assert len(frame) <= len(dascodecs.LPCEntropy().encode(kinds.ROUGH)) + 8


def test_what_is_not_a_number_is_exact():
    codec = dascodecs.BoundedError(50)
    for x in signal(999, "i8").view("M8[ns]"), signal(999, "c8"), signal(999, "u1") > 99:
        assert_same(codec.decode(codec.encode(x)), x)
    data = signal(999, "u1").tobytes()
    assert codec.decode(codec.encode(data)).tobytes() == data


def test_layouts_and_tiny_shapes():
    x = signal((90, 70), "f4")
    for view in x[::-1, ::2], x.T, x[:0], x[0, 0, ...], x[:1, :1], x.reshape(9, 10, 70):
        assert dascodecs.decode(check(view, 0.5)).flags.f_contiguous >= view.flags.f_contiguous


def test_reproduces_notices_a_broken_promise():
    x = np.array([1, np.nan], "f4")
    codec = dascodecs.BoundedError(0.5)
    assert codec.reproduces(x, x + np.array([0.5, 0], "f4"))
    for wrong in [1.6, np.nan], [np.nan, np.nan], [1, 0]:
        assert not codec.reproduces(x, np.array(wrong, "f4"))


def test_config():
    codec = dascodecs.BoundedError(np.float32(0.25))
    config = json.loads(json.dumps(codec.get_config()))
    assert numcodecs.get_codec(config) == pickle.loads(pickle.dumps(codec)) == codec
    assert config["max_error"] == 0.25 and not codec.lossless


@pytest.mark.parametrize("bound", [0, -1, np.nan, np.inf, "1", None, True])
def test_a_bad_bound_is_named(bound):
    with pytest.raises(ValueError, match="max_error"):
        dascodecs.BoundedError(bound)


def test_real_recordings(corpus):
    for x, _ in corpus_arrays(corpus, "das-float", "das-scaled"):
        assert len(check(x, 0.1 * float(x.std()))) < x.nbytes / 8

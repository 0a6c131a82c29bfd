"""NoiseBounded keeps its promise, as SciPy measures it, and stores exactly what it cannot judge."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numcodecs
import numpy as np
import pytest

import dascodecs
from dascodecs import LPCEntropy, NoiseBounded
from dascodecs.codecs.frames import Method
from tests import reference
from tests.codecs.kinds import EVERY_KIND, chance, replaced
from tests.codecs.noise_kinds import (
    CHANNELS,
    RECORDINGS,
    ROWS,
    low_passed,
    margins,
    octave_powers,
    white,
)
from tests.common import (
    assert_same,
    corpus_arrays,
    frames_on_every_path,
    geometric_mean,
    noise,
    on_every_path,
    reseal,
    signal,
)
from tests.fuzz import frames as fuzz
from tests.golden import assembled_gains

TOLERANCE_DB = 2
each_number = pytest.mark.parametrize("dtype", ["i2", "i4", "f4", "f8"])


def counts(dtype, shape=(ROWS, CHANNELS)):
    return (white(shape) * 500).astype(dtype)


def rounded(x, snr=20):
    """The decoded array, once it is shown to be lossy, and smaller than LPCEntropy's."""
    frame = NoiseBounded(snr).encode(x)
    assert frame[5] == Method.NOISE_BOUNDED
    assert len(frame) < len(LPCEntropy().encode(x))
    decoded = dascodecs.decode(frame)
    assert (decoded.dtype, decoded.shape, decoded.strides) == (x.dtype, x.shape, x.strides)
    assert NoiseBounded(snr).reproduces(x, decoded)
    return decoded


def assert_promise(x, decoded, snr=20):
    assert margins(x, decoded).min() >= snr - TOLERANCE_DB


@pytest.mark.parametrize("name", RECORDINGS)
def test_the_promise(name):
    x = RECORDINGS[name]
    assert_promise(x, rounded(x))
    for snr in (6, 33.3, 60, 120):
        assert_promise(x, dascodecs.decode(NoiseBounded(snr).encode(x)), snr)


@pytest.mark.parametrize("rows", [512, 639, 640, 1000])
def test_no_channel_of_many_falls_short_by_chance(rows):
    x = white((rows, 1500), seed=rows).astype("f4")
    decoded = rounded(x)
    assert_promise(x, decoded)
    assert (decoded != x).any(axis=0).all()


@pytest.mark.parametrize("snr", [10, 20, 40])
def test_the_error_is_not_needlessly_small(snr):
    x = white((8192, 40)).astype("f4")
    assert np.median(margins(x, rounded(x, snr)).min(axis=0)) < snr + 1.5


def test_the_promise_holds_over_several_slabs():
    x = counts("i2", (3000, 1500))
    x[1700:] = 0
    decoded = rounded(x)
    assert_promise(x[:1700], decoded[:1700])
    assert not decoded[1700:].any()


def test_real_recordings(corpus):
    arrays = corpus_arrays(corpus, "das-int", "das-scaled", "das-float")
    gains = []
    for x in (x for x, _ in arrays if x.ndim == 2 and len(x) >= 1000):
        for snr in (40, 20):
            frame = NoiseBounded(snr).encode(x)
            assert_promise(x, dascodecs.decode(frame), snr)
        gains.append(len(LPCEntropy().encode(x)) / len(frame))
    assert min(gains) >= 1 and geometric_mean(gains) >= 2


@each_number
@pytest.mark.parametrize("onset, end", [(2000, 2300), (1000, 4096), (600, 3500)])
@pytest.mark.parametrize("corner", [0.9, 0.03], ids=["broadband", "slow"])
def test_an_event_does_not_coarsen_the_quiet(dtype, onset, end, corner):
    x = white((4096, CHANNELS)) * 100
    event = low_passed(white((end - onset, CHANNELS), seed=1), corner)
    x[onset:end] += event * (6000 / event.std())
    x = x.astype(dtype)
    error = rounded(x).astype("f8") - x
    for quiet in (np.s_[:onset], np.s_[end:]):
        if len(x[quiet]):
            # Over all channels, since a short stretch of one scatters too much.
            powers = (octave_powers(y[quiet].astype("f8")).mean(axis=1) for y in (x, error))
            assert 10 * np.log10(np.divide(*powers)).min() >= 20 - TOLERANCE_DB
    assert error[onset - 20 : onset].std() < 1.2 * error[:onset].std()


@each_number
def test_silence_before_an_onset_stays_silent(dtype):
    x = counts(dtype)
    onsets = 300 + 17 * np.arange(CHANNELS)
    silent = np.arange(ROWS)[:, None] < onsets
    x[silent] = 0
    assert_same(rounded(x)[silent], x[silent])


@each_number
@pytest.mark.parametrize("fill", [0, -9999, np.nan])
@pytest.mark.parametrize("rows, channels", [(700, CHANNELS), (ROWS, 9), (1290, 13), (2099, 20)])
def test_padding_is_exact_and_is_not_taken_for_signal(dtype, fill, rows, channels):
    if np.isnan(fill) and dtype[0] == "i":
        fill = np.iinfo(dtype).min
    real = counts(dtype, (rows, channels)) + np.array(20000, dtype)
    x = np.full((ROWS, CHANNELS), fill, dtype)
    x[:rows, :channels] = real
    decoded = rounded(x)
    assert_promise(real, decoded[:rows, :channels])
    assert_same(decoded[rows:], x[rows:])
    assert_same(decoded[:, channels:], x[:, channels:])
    assert len(NoiseBounded(20).encode(x)) < 1.1 * len(NoiseBounded(20).encode(real)) + 200


@pytest.mark.parametrize(
    "dtype, fill",
    [
        *(("f4", fill) for fill in (np.nan, np.inf, -9999, 9.96921e36, -0.0)),
        *(("f8", fill) for fill in (np.nan, -np.inf, -1e300)),
        *(("i2", -32768), ("i2", -9999), ("i4", 2**31 - 1), ("i8", -99999)),
    ],
)
@pytest.mark.parametrize(
    "where", [np.s_[900:1300], np.s_[1000:1005], np.s_[500:900, 3:6], np.s_[:, 7], np.s_[:300]]
)
def test_gaps_are_exact(dtype, fill, where):
    x = replaced(counts(dtype, (4096, CHANNELS)), where, fill)
    decoded = rounded(x)
    assert_same(decoded[where], x[where])
    # The noise of the rest is as it would be without them.
    live = x != x[where].flat[0] if fill == fill else np.isfinite(x)
    assert 15 < (decoded[live].astype("f8") - x[live]).std() < 500 / 9


@pytest.mark.parametrize("dtype, fill", [("f4", np.nan), ("f4", -9999), ("i2", -32768)])
@pytest.mark.parametrize("share", [0.0001, 0.002, 0.05])
def test_scattered_fills_are_exact_and_are_not_taken_for_signal(dtype, fill, share):
    x = (white((4096, CHANNELS)) * 100).astype(dtype)
    where = chance(share, x.shape)
    x[where] = fill
    decoded = dascodecs.decode(NoiseBounded(20).encode(x))
    assert NoiseBounded(20).reproduces(x, decoded)
    assert_same(decoded[where], x[where])
    error = np.where(where, 0, decoded.astype("f8") - x)
    assert error.std(axis=0).max() < 100 * 10 ** (-(20 - TOLERANCE_DB) / 20)


def test_nan_payloads_are_kept():
    x = counts("f4")
    x.view("u4")[5, 3:6] = [0x7FC00123, 0xFF800001, 0x7F800000]
    assert_same(rounded(x)[5, 3:6], x[5, 3:6])


@each_number
def test_dead_and_duplicated_channels_are_exact(dtype):
    x = counts(dtype)
    x[:, 0], x[:, 8], x[:, 16] = 0, 7, x[:, 15]
    decoded = rounded(x)
    assert_same(decoded[:, [0, 8, 15, 16]], x[:, [0, 8, 15, 16]])
    assert_promise(x, decoded)


def test_a_count_that_would_overflow_makes_its_channel_exact():
    # In the last rows, which no segment reaches, and too like the other channels to be a fill.
    x = white() * np.where(np.arange(CHANNELS) == 4, 1e-12, 1)
    x[-3:, 4] = 1, 2, -1
    assert_same(rounded(x)[:, 4], x[:, 4])


EXACT = {
    "short": counts("f4", (511, 300)),
    "short before its padding": replaced(counts("f4"), np.s_[400:], 0),
    "one row": counts("f4", (1, 5000)),
    "quiet integers": np.rint(white() * 1.5).astype("i2"),
    "quiet counts as floats": np.rint(white() * 1.5).astype("i2") * np.float32(0.37),
    "constant": np.full((ROWS, CHANNELS), 3.5),
    "all NaN": np.full((ROWS, CHANNELS), np.nan, "f4"),
    "ramp": np.arange(ROWS * CHANNELS).reshape(ROWS, CHANNELS),
    "wide integers": counts("i8") << 40,
    "uint64": abs(counts("i8")).astype("u8"),
    "float16": counts("f2"),
    "complex": counts("c8"),
    "times": counts("i8").view("M8[s]"),
    "booleans": counts("i2") > 0,
    "empty": np.zeros((1000, 0), "f4"),
    "scalar": np.array(1.5),
    "bytes": noise((50000,), "u1").tobytes(),
}


@pytest.mark.parametrize("name", EXACT)
def test_what_cannot_be_judged_or_gains_nothing_is_left_to_lpc_entropy(name):
    assert NoiseBounded(20).encode(EXACT[name]) == LPCEntropy().encode(EXACT[name])


def cheap_without_loss():
    """Chunks that LPCEntropy sees through, and too large to be encoded both ways as a rule."""
    x, rng = white((2048, 200)), np.random.default_rng(1)
    yield "coarse counts", np.rint(x * 2) * 0.37
    yield "multiples", np.rint(x * 2).astype("i4") * 1000
    yield "a gain for each channel", (np.rint(x * 2) * rng.uniform(1, 9, 200)).astype("f4")
    yield "few values", rng.choice(rng.normal(size=7), x.shape)
    yield "repeated channels", np.tile(np.rint(x[:, :5] * 900).astype("i2"), 40)
    yield (
        "interpolated channels",
        np.rint(x[:, :2] * 40 @ rng.integers(-9, 9, (2, 200))).astype("i4"),
    )
    yield "repeated rows", np.tile(np.rint(x[:12] * 900).astype("i2"), (170, 1))
    yield (
        "tones",
        np.rint(9000 * np.sin(np.arange(2048)[:, None] * rng.uniform(0, 3, 200))).astype("i2"),
    )
    yield "sparse", np.where(chance(0.05, x.shape), x, 0).astype("f4")
    yield "quiet half", np.rint(x * np.repeat([100, 1], 100)).astype("f4") * np.float32(0.1)
    yield "loud middle", np.rint(x * np.repeat([1, 1, 999, 999, 1, 1, 1, 1], 256)[:, None]) * 0.1


@pytest.mark.parametrize("snr", [6, 20, 30, 60])
def test_it_is_never_over_a_hundredth_larger_than_lpc_entropy(snr):
    for name, x in [*cheap_without_loss(), *EVERY_KIND.items()]:
        assert len(NoiseBounded(snr).encode(x)) <= 1.01 * len(LPCEntropy().encode(x)), name


@pytest.mark.parametrize("name", RECORDINGS)
def test_every_path_writes_and_reads_the_same(name):
    (frame,) = frames_on_every_path(NoiseBounded(20), RECORDINGS[name])
    assert len(set(on_every_path(lambda _: dascodecs.decode(frame).tobytes()))) == 1


@pytest.mark.parametrize("channels", [1, 2, 7, 8, 9, 15, 16, 17, 33])
@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_every_edge_of_a_strip(channels, dtype):
    x = signal((530 + 40 * channels, channels), dtype, scale=900)
    (frame,) = frames_on_every_path(NoiseBounded(20), x)
    assert_promise(x, rounded(x))
    if channels < 10:
        assert_same(reference.decode(frame), dascodecs.decode(frame))


def test_reproduces_refuses_what_breaks_the_promise():
    x = replaced(counts("f4"), np.s_[2000:], 0)
    x[5, 5] = np.nan
    decoded, codec = rounded(x), NoiseBounded(20)
    assert not NoiseBounded(30).reproduces(x, decoded)
    assert not codec.reproduces(x, decoded.astype("f8"))
    for where, value in [(np.s_[:2000, 3], 0), ((5, 5), 0), ((9, 9), np.nan), ((2050, 2), 1)]:
        assert not codec.reproduces(x, replaced(decoded, where, value))


@pytest.mark.parametrize("dtype", ["u1", "i2", ">i4", "f4", "f8"])
def test_memory_layouts(dtype):
    x = signal((1200, 18), dtype, scale=90)
    unaligned = np.frombuffer(b"\0" + x.tobytes(), dtype, offset=1).reshape(x.shape)
    for view in x[::-1, ::2], unaligned, x[:, :1], x[:, None], x[:, 3]:
        before = view.tobytes()
        assert NoiseBounded(20).encode(view) == NoiseBounded(20).encode(view.copy())
        assert view.tobytes() == before
    assert_same(rounded(np.asfortranarray(x)), rounded(x))


def test_threads_share_a_codec():
    codec, arrays = NoiseBounded(20), list(RECORDINGS.values())[:8]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(codec.encode, arrays)) == [codec.encode(x) for x in arrays]


@pytest.mark.parametrize("dtype, order", [("i2", "C"), ("f4", "F")])
def test_damage_is_refused_or_decoded_alike_on_every_path(dtype, order):
    x = replaced(signal((600, 4), dtype, scale=200), np.s_[560:], 0)
    frame = NoiseBounded(20).encode(np.asarray(x, order=order))
    assert frame[5] == Method.NOISE_BOUNDED
    for at in range(12, 150):
        damaged = frame[:at] + bytes([frame[at] ^ 1 << at % 8]) + frame[at + 1 :]
        with pytest.raises(dascodecs.CorruptFrameError):
            dascodecs.decode(damaged)
        fuzz.decoder(damaged, [Method.NOISE_BOUNDED])
        with pytest.raises(dascodecs.CorruptFrameError):
            dascodecs.decode(reseal(frame[: at + 10]))


def test_only_its_own_method_has_the_steps_node():
    for method in (Method.LPC_ENTROPY, Method.FAST_LPC, Method.LPC_GAINS):
        with pytest.raises(dascodecs.CorruptFrameError):
            dascodecs.decode(assembled_gains.frame("<i2", assembled_gains.steps(2), method))
    for frame in (
        assembled_gains.noise_bounded("<i8", assembled_gains.steps(8)),
        assembled_gains.noise_bounded("<i2", assembled_gains.steps(2), transposed=2),
    ):
        with pytest.raises(dascodecs.CorruptFrameError):
            dascodecs.decode(frame)


def test_its_option():
    codec = NoiseBounded()
    assert codec.get_config() == {"id": "dascodecs.NoiseBounded", "snr": 30.0}
    assert numcodecs.get_codec(json.loads(json.dumps(codec.get_config()))) == codec
    assert pickle.loads(pickle.dumps(codec)) == NoiseBounded(np.float32(30))
    assert not codec.lossless and "LOSSY" in codec.promise and "30 dB" in codec.promise
    for snr in (5.9, -30, 121, np.nan, np.inf, "30", None, True):
        with pytest.raises(ValueError, match="snr must be a number from 6 to 120"):
            NoiseBounded(snr)

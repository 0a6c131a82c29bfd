"""Recordings for NoiseBounded, and its promise as SciPy measures it."""

import itertools

import numpy as np
from scipy import signal

ROWS, CHANNELS = 2100, 21
OCTAVE_EDGES = [2, 4, 8, 16, 32, 64, 129]  # in bins of a segment of 256


def octave_powers(x):
    _, power = signal.welch(x, nperseg=256, axis=0)
    return np.array([power[a:b].sum(axis=0) for a, b in itertools.pairwise(OCTAVE_EDGES)])


def margins(original, decoded):
    """The dB by which the error is under the recording, for each octave (a row), and for each
    channel and then each difference of neighbours (a column)."""
    x = original.astype("f8").reshape(len(original), -1, order="A")
    error = decoded.astype("f8").reshape(x.shape, order="A") - x
    recorded, wrong = (octave_powers(np.hstack([y, np.diff(y, axis=1)])) for y in (x, error))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(wrong > 0, 10 * np.log10(recorded / wrong), np.inf)


def white(shape=(ROWS, CHANNELS), seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def low_passed(x, corner, order=4):
    return signal.sosfilt(signal.butter(order, corner, output="sos"), x, axis=0)


def recordings():
    """Name and array for kinds of noise that have no fill values."""
    noise, other, time = white(), white(seed=1), np.arange(ROWS)[:, None]
    burst = np.where(abs(time - 1200) < 300, 300 * other, 0)
    yield "white", noise.astype("f4")
    yield "random walk", noise.cumsum(axis=0).astype("f4")
    yield "twice integrated", noise.cumsum(axis=0).cumsum(axis=0)
    yield "strain rate", np.diff(noise, axis=0).astype("f4")
    yield "twice differenced", np.diff(noise, 2, axis=0).astype("f4")
    yield "anti-aliased", low_passed(noise, 0.3, order=8).astype("f4")
    yield "lines", (noise + 200 * np.sin(0.31 * time) + 50 * np.sin(2.2 * time)).astype("f4")
    yield "line at Nyquist", (noise + 100 * (-1) ** time).astype("f4")
    yield "common mode", (noise + 1000 * low_passed(other[:, :1], 0.5)).astype("f4")
    yield "alike along the fibre", low_passed(noise.T, 0.1).T.astype("f4")
    yield "levels over decades", (noise * np.logspace(-12, -4, CHANNELS)).astype("f4")
    yield "alternating levels", (noise * np.resize([1, 1e3], CHANNELS)).astype("f4")
    yield "event", (noise + burst).astype("f4")
    yield "large offsets", 1e9 * np.arange(CHANNELS) + noise * 1e-3
    yield "tiny doubles", noise * 1e-140
    yield "huge doubles", noise * 1e140
    yield "int8", (noise * 30).astype("i1")
    yield "uint8", (noise * 25 + 128).clip(0, 255).astype("u1")
    yield "int16", np.rint(np.diff(noise, axis=0) * 900).astype("i2")
    yield "int16 near its limit", np.rint(32000 - abs(noise) * 3000).astype("i2")
    yield "int16 that wraps", np.rint(noise.cumsum(axis=0) * 2000).astype("i8").astype("i2")
    yield "uint16", np.rint(noise * 400 + np.linspace(3000, 62000, CHANNELS)).astype("u2")
    yield "quiet and loud integers", np.rint(noise * np.logspace(-1, 3.8, CHANNELS)).astype("i2")
    yield "int32", np.rint(noise.cumsum(axis=0) * 1e5 + 2e9).astype("i4")
    yield "uint32", np.rint(noise * 1e8 + 3e9).astype("u4")
    yield "int64", np.rint(noise * 1e4).astype("i8")
    yield "big-endian", noise.astype(">f4")
    yield "Fortran order", np.asfortranarray(noise.cumsum(axis=0), "f4")
    yield "one channel", white((9000,)).astype("f4")
    yield "three axes", white((1100, 5, 7)).astype("f4")
    yield "three axes in Fortran order", np.asfortranarray(white((1100, 5, 7)), "f4")
    yield "fewest rows", white((512, 100)).astype("f4")


RECORDINGS = dict(recordings())

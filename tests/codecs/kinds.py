"""Kinds of data that LPCEntropy treats specially, each built on the same innovations."""

import numpy as np

SIGMA = 20
ENTROPY = np.log2(SIGMA * np.sqrt(2 * np.pi * np.e))


def counts(shape=(600, 120), seed=0):
    """Gaussian noise that recurs along each axis, so that it costs ENTROPY bits a sample."""
    x = np.random.default_rng(seed).normal(0, SIGMA, shape)
    for axis in range(x.ndim):
        x = np.moveaxis(x, axis, 0)
        for i in range(1, len(x)):
            x[i] += 0.8 * x[i - 1]
        x = np.moveaxis(x, 0, axis)
    return np.ascontiguousarray(np.rint(x), "i4")


def replaced(x, where, value):
    x = x.copy()
    x[where] = value
    return x


def chance(share, shape=(600, 120)):
    return np.random.default_rng(1).random(shape) < share


BASE = counts()
SINGLE = BASE.astype("f4") * np.float32(0.1234567)
OFFSETS = np.random.default_rng(2).integers(-(2**30), 2**30, 120).astype("i4")
GAINS = np.random.default_rng(4).uniform(0.5, 2, 120)
GAINED = BASE.astype("f4") * (GAINS * 1e-9).astype("f4")
FACTORS = np.random.default_rng(5).integers(1, 40, 120).astype("i4")

# name: (array, the bits a sample that it may cost beyond the plain counts)
DISGUISED = {
    "int16": (BASE.astype("i2"), 0.01),
    "int64": (BASE.astype("i8"), 0.01),
    "offset binary": ((BASE + 2**15).astype("u2"), 0.03),
    "large uint64": (BASE.astype("u8") + np.uint64(2**63), 0.03),
    "fortran": (np.asfortranarray(BASE), 0.01),
    "wasted low bits": (BASE * 256 + 17, 0.01),
    "common factor": (BASE * 10, 0.01),
    "rounded gain": (np.rint(BASE * 2.77).astype("i4"), 0.15),
    "large offsets": (BASE + OFFSETS, 0.1),
    "dead channels": (replaced(BASE, np.s_[:, 40:60], 0), -0.9),
    "loud channel": (replaced(BASE, np.s_[:, 60], BASE[:, 7] * 1000), 0.2),
    "clipped": (BASE.clip(-120, 120), 0.15),
    "spikes": (replaced(BASE, chance(0.0005), 2**30), 0.5),
    "padded edge chunk": (replaced(BASE, np.s_[60:], 0), -5.6),
    "whole floats": (BASE.astype("f4"), 0.01),
    "float32 product": (SINGLE, 0.01),
    "float32 product as float64": (SINGLE.astype("f8"), 0.01),
    "float64 product": (BASE * 0.1234567, 0.01),
    "float64 product as float32": ((BASE * 0.1234567).astype("f4"), 0.02),
    "float32 quotient": ((BASE / 100).astype("f4"), 0.01),
    "float64 quotient": (BASE / 1000, 0.01),
    "two products": (SINGLE * np.float32(3.3e-9), 0.15),
    "scale and offset": (BASE * 0.0123 + 273.15, 0.15),
    "strays": (replaced(SINGLE, chance(0.002), np.float32(np.e)), 0.1),
    "negative zeros": (replaced(SINGLE, (BASE == 0) & chance(0.5), -0.0), 0.1),
    "NaN channels": (replaced(SINGLE, np.s_[:, 40:60], np.nan), -1),
    "NaN rows": (replaced(SINGLE, np.s_[100:200], np.nan), -1),
    "fill value": (replaced(SINGLE, chance(0.02), 1e35), 0.4),
    "uneven levels": (np.sinh(BASE / 100).astype("f4"), 0.3),
    "half floats": ((BASE / 3).astype("f2"), 0.15),
    "gains": (GAINED, 0.08),
    "gains along rows": (GAINED.T.copy(), 0.08),
    "gains in fortran order": (np.asfortranarray(GAINED), 0.08),
    "float32 gains as float64": (GAINED.astype("f8"), 0.08),
    "float64 gains": (BASE * GAINS, 0.12),
    "float64 gains, one of them 1": (BASE * (GAINS / GAINS[0]), 0.12),
    "float64 gains as float32": ((BASE * GAINS).astype("f4"), 0.12),
    "float64 divisors": (BASE / GAINS, 0.15),
    "gains and strays": (replaced(GAINED, chance(0.002), np.float32(np.e * 1e-8)), 0.2),
    "gains and NaN": (replaced(GAINED, chance(0.002), np.nan), 0.15),
    "gains and dead channels": (replaced(GAINED, np.s_[:, 40:60], 0), -0.8),
    "standardised channels": (((BASE - BASE.mean(0)) / BASE.std(0)).astype("f4"), 0.7),
    "factors": (BASE * FACTORS + FACTORS[::-1], 0.04),
    "factors along rows": ((BASE * FACTORS).T.copy(), 0.04),
    "nearly all even": (2 * BASE + chance(0.002), 0.1),
    "decimals past int32": ((BASE * np.int64(10**9 + 7)) / 1e6, 0.15),
}


def smooth(shape, seed=0, width=0.05):
    """A random field of unit variance, with nothing finer than about 1 / width samples."""
    spectrum = np.fft.fftn(np.random.default_rng(seed).standard_normal(shape))
    for frequency in np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij", sparse=True):
        spectrum = spectrum * np.exp(-((frequency / width) ** 2))
    field = np.fft.ifftn(spectrum).real
    return np.ascontiguousarray(field / field.std())


FIELD = smooth((200, 150))
ROUGH = (FIELD + 0.01 * np.random.default_rng(3).standard_normal(FIELD.shape)).astype("f4")
CUBE = (smooth((10, 60, 70), width=0.15) + 9).astype("f4")


def echoing(shape=(200, 150)):
    """Float noise of which a tenth repeats its left neighbour, but for rounding."""
    rng = np.random.default_rng(6)
    words = rng.normal(0, 3000, shape).astype("f4").view("i4")
    rounded = np.roll(words, 1, axis=1) + rng.integers(-3, 4, shape, "i4")
    return np.where(chance(0.1, shape), rounded, words).view("f4")


# name: (array, the bits a sample that it may cost: a little over what it does)
TRUE_FLOATS = {
    "noisy field": (ROUGH, 21.5),
    "as float64": (ROUGH.astype("f8"), 21.5),
    "few digits": ((ROUGH.view("u4") >> 14 << 14).view("f4"), 8),
    "land": (replaced(ROUGH, smooth(FIELD.shape, 4) > 0.5, -9999), 16.5),
    "land in every plane": (replaced(CUBE, np.s_[:, smooth((60, 70), 4) > 0], np.nan), 8.5),
    "scattered NaN": (replaced(ROUGH, chance(0.01, FIELD.shape), np.nan), 21.8),
    "two fills": (ROUGH.clip(-0.5, 0.5), 10.5),
    "many decades": (np.exp(9 * FIELD).astype("f4"), 22.3),
    "rainfall": (np.where(FIELD > 0, np.exp(9 * FIELD - 20), 0).astype("f4"), 14),
    "smooth float64": (FIELD + 9, 34),
    "analytic float64": (2 + np.sin(np.arange(30000) / 3000), 7),
    "three axes": (CUBE, 15),
    "echoes": (echoing(), 26.1),
    "echoes down columns": (echoing().T.copy(), 26.1),
}

OTHERS = {
    "time stamps": 1_700_000_000 * 10**9 + np.arange(20000) * 33333 + counts((20000,)) // 50,
    "wide integers": (FIELD * 2.0**50).astype("i8"),
    "three columns": counts((9000, 3)),
    "sparse": replaced(BASE, chance(0.98), 0),
    "int16 planes": counts((6, 40, 50)).astype("i2"),
}

EVERY_KIND = {name: x for name, (x, _) in (DISGUISED | TRUE_FLOATS).items()} | OTHERS

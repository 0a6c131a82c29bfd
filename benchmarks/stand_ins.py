"""Arrays of kinds that a corpus may lack, made from its recordings or from noise."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Named = Iterator[tuple[str, Array]]
NOISE_SHAPE = (1201, 600)


def cuts(x: Array) -> Named:
    """Parts of a matrix, as chunks of other shapes would hold them."""
    rows, columns = x.shape
    yield "transposed", x.T
    yield "quarter", x[: rows // 2, columns // 2 :]
    for width in (12, 52):
        if columns > 2 * width and rows >= 1000:
            yield f"{width} channels", x[:, columns // 2 : columns // 2 + width]


def large_lattice(counts: Array, even_share: float) -> Array:
    """Counts of up to three million times a scale, even in most channels, with a few strays."""
    rng = np.random.default_rng(0)
    y = counts + rng.uniform(-0.5, 0.5, counts.shape)
    y *= 3e6 / np.abs(y).max()
    y = np.where(rng.random(y.shape[1]) < even_share, 2 * np.rint(y / 2), np.rint(y))
    x = y.astype("f4") * np.float32(1.1e-9)
    return np.where(rng.random(x.shape) < 1e-4, x * np.float32(1.01), x)


def disguises(counts: Array) -> Named:
    """The counts as other instruments and programs store theirs."""
    rng = np.random.default_rng(0)
    part = counts[:1000, :300]
    gains = rng.uniform(0.5, 2, part.shape[1])
    yield "gains", part.astype("f4") * (gains * 1e-9).astype("f4")
    yield "float64 gains", part * gains
    yield "lattice, 90% even", large_lattice(part, 0.9)
    yield "lattice, 99% even", large_lattice(part, 0.99)
    # Stretches of neighbouring channels, end to end.
    for rows, width in [(10000, 12), (18750, 52)]:
        if counts.shape[1] >= width and len(counts) >= 1000:
            stretches = [counts[:, c : c + width] for c in range(0, counts.shape[1] - width, width)]
            narrow = np.concatenate(stretches)[:rows]
            if width == 12:
                yield "narrow uint16", (narrow.astype("i4") // 2 + 32768).astype("u2")
            else:
                yield "narrow floats", narrow.astype("f4") * np.float32(0.37)


def coloured(white: Array, first: float, second: float) -> Array:
    """Noise that recurs on its two last rows, at unit variance."""
    x = white.copy()
    for row in range(2, len(x)):
        x[row] += first * x[row - 1] + second * x[row - 2]
    return x / float(x.std())


def unrelated_noise() -> Named:
    """int16 noise with no likeness between channels."""
    rng = np.random.default_rng(0)
    white = rng.standard_normal(NOISE_SHAPE)
    spectra = {
        "white": white,
        "Laplace": rng.laplace(0, 0.5**0.5, NOISE_SHAPE),
        "red": coloured(white, 0.95, 0),
        "band": coloured(white, 1.2, -0.6),
        "uneven": white * np.exp(rng.normal(0, 0.5, NOISE_SHAPE[1])),
    }
    for name, x in spectra.items():
        for level in (1, 12, 200, 2000):
            yield (
                f"{name} noise, level {level}",
                np.rint(x * level).clip(-32768, 32767).astype("i2"),
            )

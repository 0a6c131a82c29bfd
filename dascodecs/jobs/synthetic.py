"""Made-up DAS recordings with the statistics that matter to a codec."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dascodecs import hdf5_gate

SAMPLE_RATE = 500.0  # Hz
START_TIME = "2024-05-01T12:00:00"
CHANNEL_SPACING = 2.0  # m
GAUGE_CHANNELS = 5  # a gauge length of 10 m
DATASET = "Acquisition/Raw[0]/RawData"


def recording(rows: int, channels: int, seed: int = 0) -> NDArray[np.int16]:
    """Simulate strain rate on a fibre beside a road, with a small earthquake.

    Parameters
    ----------
    rows, channels : int
        The shape of the result, time first.
    seed : int
        The same seed gives the same recording.

    Examples
    --------
    >>> samples = recording(1000, 64)
    >>> samples.shape, samples.dtype
    ((1000, 64), dtype('int16'))
    """
    rng = np.random.default_rng(seed)
    points = channels + GAUGE_CHANNELS - 1
    seconds = np.arange(rows, dtype=np.float32)[:, np.newaxis] / np.float32(SAMPLE_RATE)
    metres = np.arange(points, dtype=np.float32) * np.float32(CHANNEL_SPACING)

    # Backscatter fades at random along a fibre, and a weak return makes a noisy channel.
    strain = _coloured_noise(rng, rows, points)
    strain *= rng.lognormal(np.log(18), 0.5, points).astype(np.float32)
    strain += _vehicle(rng, seconds, metres)
    strain += _earthquake(seconds, metres)

    # A channel sums the strain over its gauge length, which it shares with its neighbours.
    samples = rng.standard_normal((rows, channels), dtype=np.float32)
    samples *= rng.lognormal(np.log(4), 0.4, channels).astype(np.float32)
    for offset in range(GAUGE_CHANNELS):
        samples += strain[:, offset : offset + channels]
    # The laser's own noise reaches every channel at once.
    samples += 10 * _coloured_noise(rng, rows, 1)
    counts: NDArray[np.int16] = np.rint(samples).clip(-32768, 32767).astype(np.int16)
    return counts


def write_files(folder: Path, samples: NDArray[np.int16], files: int) -> Sequence[Path]:
    """Cut a recording into HDF5 files, laid out as a PRODML interrogator would."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"synthetic_{number}.h5" for number in range(1, files + 1)]
    for path, part in zip(paths, np.array_split(samples, files), strict=True):
        with hdf5_gate.opened(path, "x") as file:
            file.attrs["Description"] = "Synthetic data made by dascodecs; not a measurement"
            array = file.create_dataset(DATASET, data=part)
            array.attrs["Dimensions"] = ["time", "locus"]
            array.parent.attrs["OutputDataRate"] = SAMPLE_RATE
            file["Acquisition"].attrs["SpatialSamplingInterval"] = CHANNEL_SPACING
            file["Acquisition"].attrs["GaugeLength"] = CHANNEL_SPACING * GAUGE_CHANNELS
    return paths


def _coloured_noise(rng: np.random.Generator, rows: int, columns: int) -> NDArray[np.float32]:
    """Unit noise, stronger below 20 Hz, and rolled off as by an anti-alias filter."""
    hertz = np.fft.rfftfreq(rows, 1 / SAMPLE_RATE)
    gain = np.sqrt((1 + 20 / (hertz + 1)) / (1 + (hertz / (0.35 * SAMPLE_RATE)) ** 8))
    gain /= np.sqrt(np.mean(gain**2))
    spectrum = np.fft.rfft(rng.standard_normal((columns, rows), dtype=np.float32))
    spectrum *= gain.astype(np.float32)
    return np.ascontiguousarray(np.fft.irfft(spectrum, rows).T, dtype=np.float32)


def _vehicle(
    rng: np.random.Generator, seconds: NDArray[np.float32], metres: NDArray[np.float32]
) -> NDArray[np.float32]:
    """Rumble that travels along the fibre at 20 m/s."""
    distance = metres - (0.1 * metres[-1] + 20 * seconds)
    rumble = np.sin(2 * np.pi * 12 * seconds) + 0.3 * _coloured_noise(rng, len(seconds), 1)
    return np.asarray(150 * rumble / (1 + (distance / 15) ** 2), dtype=np.float32)


def _earthquake(seconds: NDArray[np.float32], metres: NDArray[np.float32]) -> NDArray[np.float32]:
    """A decaying 8 Hz wave from 800 m below the middle of the fibre, at 2 km/s."""
    arrival = 0.4 * seconds[-1] + np.hypot(metres - metres.mean(), 800) / 2000
    since = np.maximum(seconds - arrival, 0)
    return np.asarray(600 * np.sin(2 * np.pi * 8 * since) / (1 + since) ** 4, dtype=np.float32)

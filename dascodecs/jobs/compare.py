"""Trying every codec on chunks sampled from a user's file."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numcodecs import Blosc, Zstd
from numcodecs.abc import Codec
from numpy.typing import NDArray

from dascodecs.adapters.chunking import ceil_div, chunk_shape
from dascodecs.codecs import (
    ByteStreamSplit,
    FastLPC,
    LPCEntropy,
    LPCMark,
    XORLeadingZero,
    ZigZagPFor,
)
from dascodecs.errors import OptionError, SourceError
from dascodecs.formats.model import SourceArray, explained, unreadable
from dascodecs.formats.scan import Reading, scan
from dascodecs.jobs.measure import Measurement, measure
from dascodecs.sources.inventory import inventory_of_disk
from dascodecs.sources.source_file import NOT_REGULAR

_GOLDEN = (math.sqrt(5) - 1) / 2
# A codec this close to the smallest is as good, and then speed decides.
_NEARLY_AS_SMALL = 1.02
_WORTH_COMPRESSING = 1.03
_MUCH_FASTER = 2


@dataclass(frozen=True)
class Samples:
    """An array in a file, time first, that is read a piece at a time."""

    name: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    read: Callable[[tuple[slice, ...]], NDArray[Any]]


@dataclass(frozen=True)
class Comparison:
    """What `compare` found. `results` are keyed by how each codec is written in Python."""

    samples: Samples
    chunks: int
    chunk_shape: tuple[int, ...]
    results: dict[str, Measurement]
    recommended: str | None
    faster: str | None
    files: tuple[Path, ...]


@dataclass(frozen=True)
class Survey:
    """A comparison for each dtype, the commonest first, among some of the `listed` files."""

    listed: int
    comparisons: list[Comparison]
    unread: list[str]


def compare(
    path: Path, dataset: str | None = None, time_axis: int | None = None, chunks: int = 8
) -> Comparison:
    """Measure the codecs that suit the file's dtype, on up to `chunks` chunks from all over it."""
    return _measured([_draw(path, dataset, time_axis, chunks)])


def compare_all(
    sources: Sequence[str], dataset: str | None, time_axis: int | None, chunks: int
) -> Survey:
    """The same for files, folders and globs: up to `chunks` files, evenly spread by name."""
    inventory = inventory_of_disk(sources)
    others = [file for file in inventory.files if not (file.is_recording or file.same_as)]
    arrays = [file for file in others if file.path.suffix.lower() == ".npy"]
    if not (files := [file.path for file in (*inventory.recordings, *arrays)]):
        raise SourceError(f"{', '.join(sources)}: holds no recording, and no .npy file")
    count = min(chunks, len(files))
    by_dtype, errors = dict[np.dtype[Any], list[_Drawn]](), list[SourceError]()
    for i in range(count):
        path, share = files[(2 * i + 1) * len(files) // (2 * count)], (chunks + i) // count
        try:
            drawn = _draw(path, dataset, time_axis, share, first=i * share)
            by_dtype.setdefault(drawn.samples.dtype, []).append(drawn)
        except SourceError as error:
            errors.append(error)
    if not by_dtype:
        raise errors[0]
    groups = sorted(by_dtype.values(), key=len, reverse=True)
    return Survey(len(files), list(map(_measured, groups)), list(map(str, errors)))


class _Drawn(NamedTuple):
    """Chunks of one file."""

    path: Path
    samples: Samples
    shape: tuple[int, ...]
    chunks: list[NDArray[Any]]


def _draw(
    path: Path, dataset: str | None, time_axis: int | None, count: int, first: int = 0
) -> _Drawn:
    samples = open_samples(path, dataset, time_axis)
    if not math.prod(samples.shape) * samples.dtype.itemsize:
        raise unreadable(path, "holds no samples")
    shape = chunk_shape(samples.shape, samples.dtype.itemsize)
    chunks = [samples.read(place) for place in _places(samples.shape, shape, count, first)]
    return _Drawn(path, samples, shape, chunks)


def _measured(files: Sequence[_Drawn]) -> Comparison:
    first, chunks = files[0], [chunk for file in files for chunk in file.chunks]
    results, paths = measure(_contenders(first.samples.dtype), chunks), [f.path for f in files]
    return Comparison(
        first.samples, len(chunks), first.shape, results, *recommend(results), (*paths,)
    )


def recommend(results: Mapping[str, Measurement]) -> tuple[str | None, str | None]:
    """The best codec for size, if any is worth running; and the best that is much faster."""

    def smallest(slowest: float) -> str | None:
        useful = {
            name: result
            for name, result in results.items()
            if result.ratio >= _WORTH_COMPRESSING and result.encode_seconds <= slowest
        }
        if not useful:
            return None
        limit = _NEARLY_AS_SMALL * min(result.size for result in useful.values())
        close = [name for name, result in useful.items() if result.size <= limit]
        return min(close, key=lambda name: useful[name].encode_seconds)

    best = smallest(math.inf)
    return best, smallest(results[best].encode_seconds / _MUCH_FASTER) if best else None


def _contenders(dtype: np.dtype[Any]) -> dict[str, Codec]:
    ours = (ByteStreamSplit, XORLeadingZero) if dtype.kind in "fc" else (LPCMark, ZigZagPFor)
    return {f"{codec.__name__}()": codec() for codec in (LPCEntropy, FastLPC, *ours)} | {
        "Zstd(1)": Zstd(1),
        'Blosc("zstd", 1, SHUFFLE)': Blosc("zstd", 1, Blosc.SHUFFLE),
        'Blosc("lz4", 5, BITSHUFFLE)': Blosc("lz4", 5, Blosc.BITSHUFFLE),
    }


def _places(
    shape: tuple[int, ...], chunk: tuple[int, ...], count: int, first: int
) -> list[tuple[slice, ...]]:
    """Chunks that are evenly spread along time, and scattered over the other axes.

    `first` counts the chunks of earlier files, so that each file has other channels tried.
    """
    grid = [ceil_div(extent, length) for extent, length in zip(shape, chunk, strict=True)]
    total, across = math.prod(grid), math.prod(grid[1:])
    numbers = {
        (2 * i + 1) * grid[0] // (2 * count) * across
        + int((first + i + 0.5) * _GOLDEN % 1 * across)
        for i in range(min(count, total))
    }
    return [
        tuple(
            slice(int(i) * length, min((int(i) + 1) * length, extent))
            for i, length, extent in zip(np.unravel_index(number, grid), chunk, shape, strict=True)
        )
        for number in (range(total) if total <= count else sorted(numbers))
    ]


def open_samples(path: Path, dataset: str | None, time_axis: int | None) -> Samples:
    """The array that `repack` would store as data. A ``.npy`` file keeps all its dimensions."""
    if is_npy(path):
        if dataset is not None:
            raise OptionError(f"{path} is a .npy file, which has no datasets to choose from")
        return _open_npy(path, time_axis)
    source = _main_array(path, Reading(dataset, time_axis))
    dtype = source.dtype.newbyteorder("=")

    def read(place: tuple[slice, ...]) -> NDArray[Any]:
        out = np.empty([part.stop - part.start for part in place], dtype)
        source.samples.read_into(out, 0, *place)
        return out

    return Samples(f"{path}: {source.name}", dtype, (source.rows, source.channels), read)


def _main_array(path: Path, reading: Reading) -> SourceArray:
    """Coordinates are not needed, so a file that `repack` takes only with --plain will do."""
    try:
        return scan(path, reading).arrays[0]
    except SourceError:
        with suppress(SourceError):
            return scan(path, replace(reading, plain=True)).arrays[0]
        raise


def is_npy(path: Path) -> bool:
    if path.exists() and not (path.is_file() or path.is_dir()):  # opening a pipe would wait
        raise unreadable(path, NOT_REGULAR)
    with explained(path), path.open("rb") as file:
        return file.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX


def _open_npy(path: Path, time_axis: int | None) -> Samples:
    try:
        array = np.atleast_1d(np.load(path, mmap_mode="r"))
    except (ValueError, EOFError) as error:
        raise unreadable(path, f"cannot be read: {error}") from error
    if array.dtype.kind not in "biufc":
        raise unreadable(path, f"holds {array.dtype}, not numbers")
    if time_axis == 1:
        if array.ndim != 2:
            raise unreadable(path, f"time axis 1 needs a 2-D array, not {array.shape}")
        array = array.T
    dtype = array.dtype.newbyteorder("=")
    return Samples(
        str(path), dtype, array.shape, lambda place: np.array(array[place], dtype, order="C")
    )

"""The steps of ``dascodecs demo`` that follow the repack: read back, and compare with zstd."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numcodecs.abc import Codec
from numpy.typing import NDArray

from dascodecs.errors import MismatchError
from dascodecs.jobs.archive.store import DATA

_ROUNDS = 3


@dataclass(frozen=True)
class Measurement:
    """One codec's total size, and its best times on one thread."""

    size: int
    encode_seconds: float
    decode_seconds: float


def check_store(store: Path, samples: NDArray[Any]) -> None:
    """Read `store` as a user would, and require every bit of `samples`."""
    with xr.open_zarr(store) as ds:
        found = ds[DATA].values
    same_kind = (found.dtype, found.shape) == (samples.dtype, samples.shape)
    if not same_kind or found.tobytes() != samples.tobytes():
        raise MismatchError(f"{store} does not hold the samples that were written")


def measure(
    codecs: Mapping[str, Codec], samples: NDArray[Any], chunks: tuple[int, int]
) -> dict[str, Measurement]:
    """Run each codec over the same chunks, taking turns so that load on the machine hits all."""
    height, width = chunks
    pieces = [
        np.ascontiguousarray(samples[top : top + height, left : left + width])
        for top in range(0, samples.shape[0], height)
        for left in range(0, samples.shape[1], width)
    ]
    frames = {name: [codec.encode(piece) for piece in pieces] for name, codec in codecs.items()}
    times: dict[str, list[tuple[float, float]]] = {name: [] for name in codecs}
    for _ in range(_ROUNDS):
        for name, codec in codecs.items():
            times[name].append((_time(codec.encode, pieces), _time(codec.decode, frames[name])))
    return {
        name: Measurement(sum(map(len, frames[name])), *map(min, zip(*times[name], strict=True)))
        for name in codecs
    }


def _time(function: Callable[[Any], object], items: Sequence[object]) -> float:
    started = time.perf_counter()
    for item in items:
        function(item)
    return time.perf_counter() - started

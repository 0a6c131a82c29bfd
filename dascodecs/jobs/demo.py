"""The steps of ``dascodecs demo`` that follow the repack: read back, and compare with zstd."""

import filecmp
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from dascodecs.archive.metadata import DATA
from dascodecs.errors import MismatchError
from dascodecs.jobs.restore import restore


def check_store(store: Path | str, samples: NDArray[Any]) -> None:
    """Read `store` as a user would, and require every bit of `samples`."""
    with xr.open_zarr(store) as ds:
        found = ds[DATA].values
    same_kind = (found.dtype, found.shape) == (samples.dtype, samples.shape)
    if not same_kind or found.tobytes() != samples.tobytes():
        raise MismatchError(f"{store} does not hold the samples that were written")


def check_restore(store: Path | str, files: Sequence[Path], folder: Path) -> None:
    """Restore `store` into `folder`, and require every byte of `files`."""
    restore(store, folder)
    for file in files:
        if not filecmp.cmp(file, folder / file.name, shallow=False):
            raise MismatchError(f"{file.name} was not restored as it was written")


def cut(samples: NDArray[Any], chunks: tuple[int, ...]) -> list[NDArray[Any]]:
    """The chunks that the store has, without the padding at its edges."""
    height, width = chunks
    return [
        np.ascontiguousarray(samples[top : top + height, left : left + width])
        for top in range(0, samples.shape[0], height)
        for left in range(0, samples.shape[1], width)
    ]

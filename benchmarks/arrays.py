"""Finding the arrays to measure."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

folder_argument = click.argument(
    "folder",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    envvar="DASCODECS_CORPUS",
)


def load_arrays(folder: Path, match: str) -> Iterator[tuple[str, NDArray[Any]]]:
    """Each .npy file's name and array, in C order and native byte order as every peer needs."""
    root = folder / "arrays" if (folder / "arrays").is_dir() else folder
    names = [path.relative_to(root).with_suffix("").as_posix() for path in root.rglob("*.npy")]
    chosen = sorted(name for name in names if re.search(match, name))
    if not chosen:
        raise click.ClickException(f"found no matching .npy arrays under {root}")
    for name in chosen:
        x = np.load(root / f"{name}.npy")
        yield name, np.ascontiguousarray(x, x.dtype.newbyteorder("="))

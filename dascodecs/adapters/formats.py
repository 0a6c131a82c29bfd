"""Which Zarr formats the installed zarr-python can write."""

from typing import Literal

import zarr

from dascodecs.errors import OptionError

ZarrFormat = Literal[2, 3]

ZARR_PYTHON_3 = int(zarr.__version__.partition(".")[0]) >= 3


def resolve_format(zarr_format: int | None) -> ZarrFormat:
    """Check a requested format; ``None`` stands for the one that zarr itself would write."""
    if zarr_format is None:
        zarr_format = zarr.config.get("default_zarr_format", 3) if ZARR_PYTHON_3 else 2
    if zarr_format == 2:
        return 2
    if zarr_format != 3:
        raise OptionError(f"zarr_format must be 2 or 3, not {zarr_format!r}")
    if not ZARR_PYTHON_3:
        raise OptionError(
            f"Zarr format 3 needs zarr-python 3, and {zarr.__version__} is installed: "
            "upgrade it, or use format 2"
        )
    return 3

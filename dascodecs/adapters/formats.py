"""Which Zarr formats the installed zarr-python can write. Importing this does not load it."""

from importlib.metadata import version
from typing import Literal

from dascodecs.errors import OptionError

ZarrFormat = Literal[2, 3]

ZARR_PYTHON_3 = int(version("zarr").partition(".")[0]) >= 3
# For the stores that dascodecs writes itself.
USUAL_FORMAT = 3 if ZARR_PYTHON_3 else 2


def check_format(zarr_format: int | None) -> None:
    """Refuse a number that names no format."""
    if zarr_format not in (None, 2, 3):
        raise OptionError(f"zarr_format must be 2 or 3, not {zarr_format!r}")


def resolve_format(zarr_format: int | None) -> ZarrFormat:
    """Check a format for zarr to write; ``None`` stands for the one that it would choose."""
    import zarr

    if zarr_format is None:
        zarr_format = zarr.config.get("default_zarr_format", 3) if ZARR_PYTHON_3 else 2
    check_format(zarr_format)
    if zarr_format == 2:
        return 2
    if not ZARR_PYTHON_3:
        raise OptionError(
            f"Zarr format 3 needs zarr-python 3, and {zarr.__version__} is installed: "
            "upgrade it, or use format 2"
        )
    return 3

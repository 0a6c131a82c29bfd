"""The options of `repack` and `watch`, from which their signatures, docs and flags are made.

The command line's help uses this, so it imports nothing heavy.
"""

import inspect
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import Field, dataclass, field, fields
from typing import Any, TypeVar

from dascodecs.adapters.shard import LAYOUTS

Function = TypeVar("Function", bound=Callable[..., Any])

_SHAPE: dict[str, Any] = {"type": int, "nargs": 2, "metavar": "ROWS CHANNELS"}


def _option(text: str, default: Any = None, *, watch: bool = True, **flag: Any) -> Any:
    """`flag` has what click needs beside the name, and `watch` says whether `watch` takes it."""
    return field(default=default, metadata={"help": text, "watch": watch, "flag": flag})


@dataclass(frozen=True, kw_only=True)
class Options:
    """As a user gave them. None for a format, shape or layout means the store's, or the default."""

    to: str = _option(
        "With hdf5, DEST is a folder for a copy of each HDF5 file, compressed by the HDF5 filter.",
        "zarr",
        watch=False,
        choices=("zarr", "hdf5"),
    )
    all_files: bool = _option(
        "Also keep every file that cannot join the samples: logs, unknown formats, and damaged, "
        "unlike or late recordings.",
        False,
        name="--all",
    )
    dataset: str | None = _option(
        "The one HDF5 dataset to store as samples. By default, all the large ones.", metavar="PATH"
    )
    time_axis: int | None = _option(
        "1 if the samples are channel first and the file does not say so.", type=int, metavar="0|1"
    )
    plain: bool = _option("Do not read a vendor's times and distances.", False)
    sample_rate: float | None = _option(
        "In hertz, for files that have no times; they are laid end to end.",
        type=float,
        metavar="HZ",
    )
    start_time: Any = _option(
        "Of the first such file, in UTC unless it says otherwise. By default 1970-01-01.",
        metavar="ISO8601",
    )
    files_per_store: int | None = _option(
        "Make DEST a folder of stores of so many files.", type=int, metavar="K"
    )
    split: bool = _option(
        "Make DEST a folder, with a new store wherever a file cannot be joined to the last.", False
    )
    any_order: bool = _option(
        "Append a recording that is dated before the store's last, as watch always does.",
        False,
        watch=False,
    )
    start: int | None = _option(
        "The first file to take, from 0 in the order of time.", watch=False, type=int, metavar="S"
    )
    end: int | None = _option("The last file to take.", watch=False, type=int, metavar="E")
    skip_bad: bool = _option("List the files that cannot be read, and go on.", False, watch=False)
    zarr_format: int | None = _option(
        "By default 3; 2 under zarr-python 2.", type=int, metavar="2|3"
    )
    chunks: Sequence[int] | None = _option("The unit of reading. By default up to 4 MiB.", **_SHAPE)
    shards: Sequence[int] | None = _option(
        "The unit of writing, in Zarr format 3. By default up to 64 MiB.", **_SHAPE
    )
    layout: str | None = _option(
        "Write shards of 4 GiB, each by all workers at once.", watch=False, choices=LAYOUTS
    )
    digest: str = _option(
        "The hash that proves each new file. blake3 is quicker, above all on CPUs without SHA "
        "instructions; a store may mix the two.",
        "sha256",
        choices=("sha256", "blake3"),
    )
    scratch: Any = _option(
        "A folder for the few files at a time that are fetched from a URL or a store. By default "
        "the temporary folder.",
        watch=False,
        metavar="FOLDER",
    )
    overwrite: bool = _option(
        "Start afresh. What was at DEST stays until the new store is complete, and is then kept "
        "as DEST.replaced-... if the new one does not hold all of it.",
        False,
        watch=False,
    )
    dry_run: bool = _option(
        "Write nothing. Say what would be stored, refused or left out, and estimate the size and "
        "the time.",
        False,
        watch=False,
    )


def declared(watch: bool = False) -> list[Field[Any]]:
    """The options of `repack`, or of `watch`."""
    return [option for option in fields(Options) if option.metadata["watch"] or not watch]


def takes_options(watch: bool = False) -> Callable[[Function], Function]:
    """Show the options in place of a function's ``**options``, in its signature and docstring."""

    def decorate(function: Function) -> Function:
        signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        *own, _ = signature.parameters.values()
        added, lines = [], []
        for option in declared(watch):
            name, default, kind = option.name, option.default, option.type
            added.append(inspect.Parameter(name, keyword, default=default, annotation=kind))
            lines += [name, textwrap.indent(textwrap.fill(option.metadata["help"], 90), "    ")]
        vars(function)["__signature__"] = signature.replace(parameters=[*own, *added])
        about = inspect.cleandoc(function.__doc__ or "")
        function.__doc__ = about.replace("**options", "\n".join(lines))
        return function

    return decorate

"""Options that several commands take."""

import json
from collections.abc import Callable
from typing import Any, TypeVar

import click

from dascodecs.codecs import CODECS
from dascodecs.codecs.base import FrameCodec
from dascodecs.jobs.codec_choice import DEFAULT_CODEC, make_codec

Command = TypeVar("Command", bound=Callable[..., Any])

_SHAPE: dict[str, Any] = {"type": int, "nargs": 2, "metavar": "ROWS CHANNELS"}


def _together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _parse_pairs(ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> Any:
    options: dict[str, object] = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"{pair!r} is not KEY=VALUE")
        try:
            options[key] = json.loads(text)
        except ValueError:
            options[key] = text
    return options


def _pairs_option(flag: str, name: str, text: str) -> Callable[[Command], Command]:
    return click.option(
        flag, name, metavar="KEY=VALUE", multiple=True, callback=_parse_pairs, help=text
    )


def codec_options(default: str = DEFAULT_CODEC) -> Callable[[Command], Command]:
    """``--codec`` and its arguments, for `chosen_codec`."""
    return _together(
        click.option(
            "--codec", metavar="NAME", help=f"One of: {', '.join(CODECS)}.  [default: {default}]"
        ),
        _pairs_option("--codec-option", "options", "An argument of the codec; may be repeated."),
    )


def chosen_codec(name: str | None, options: dict[str, object]) -> FrameCodec | None:
    """The codec that was asked for, if one was."""
    return make_codec(name or DEFAULT_CODEC, **options) if name or options else None


dataset_option = click.option(
    "--dataset", metavar="PATH", help="The samples in an HDF5 file.  [default: the largest]"
)
time_axis_option = click.option(
    "--time-axis",
    type=click.IntRange(0, 1),
    metavar="0|1",
    help="1 if the samples are channel first and the file does not say so.",
)
zarr_format_option = click.option("--zarr-format", type=int, metavar="2|3", help="[default: 3]")
storage_option = _pairs_option(
    "--storage-option", "storage_options", "For fsspec, if the store is a URL; may be repeated."
)
cluster_options = _together(
    click.option("--workers", type=int, metavar="N", help="Start a local cluster of N processes."),
    click.option("--scheduler", "client", metavar="ADDRESS", help="Use a running dask cluster."),
)
archive_options = _together(
    codec_options(),
    dataset_option,
    time_axis_option,
    click.option("--plain", is_flag=True, help="Do not ask DASCore for times and distances."),
    click.option("--sample-rate", type=float, metavar="HZ", help="For files that have no times."),
    click.option("--start-time", metavar="ISO8601", help="Of the first such file; UTC by default."),
    click.option(
        "--files-per-store", type=int, metavar="K", help="Make DEST a folder of stores of K files."
    ),
    click.option(
        "--split",
        is_flag=True,
        help="Make DEST a folder, with a new store wherever channels, rate or dtype change.",
    ),
    cluster_options,
    zarr_format_option,
    click.option("--chunks", **_SHAPE, help="[default: up to 4 MiB]"),
    click.option("--shards", **_SHAPE, help="[default: up to 64 MiB]"),
    storage_option,
)

"""``dascodecs repack``."""

import json
from typing import Any

import click

from dascodecs.cli.options import dataset_option, time_axis_option
from dascodecs.codecs import CODECS
from dascodecs.jobs.codec_choice import DEFAULT_CODEC, make_codec

_SHAPE: dict[str, Any] = {"type": int, "nargs": 2, "metavar": "ROWS CHANNELS"}


def _parse_options(
    ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, object]:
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


@click.command()
@click.argument("sources", metavar="SRC...", nargs=-1, required=True)
@click.argument("dest")
@click.option(
    "--codec",
    metavar="NAME",
    default=DEFAULT_CODEC,
    show_default=True,
    help=f"One of: {', '.join(CODECS)}.",
)
@click.option(
    "--codec-option",
    "options",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_parse_options,
    help="An argument of the codec; may be repeated.",
)
@dataset_option
@time_axis_option
@click.option(
    "--workers",
    type=int,
    metavar="N",
    help="Local worker processes.  [default: up to one a core]",
)
@click.option("--scheduler", metavar="ADDRESS", help="Use a running dask cluster instead.")
@click.option("--zarr-format", type=int, metavar="2|3", help="[default: 3, with shards]")
@click.option("--chunks", **_SHAPE, help="[default: up to 2 MiB]")
@click.option("--shards", **_SHAPE, help="[default: up to 64 MiB]")
@click.option("--overwrite", is_flag=True, help="Replace the Zarr store at DEST.")
def repack(
    sources: tuple[str, ...],
    dest: str,
    codec: str,
    options: dict[str, object],
    scheduler: str | None,
    **settings: Any,
) -> None:
    """Join HDF5 files along time into one Zarr store.

    Each SRC is a file, a folder or a glob; files are joined in natural name order, and are only
    read. DEST opens with xarray.open_zarr, and holds the samples as the variable "data".

    \b
    Example:
      dascodecs repack raw/2024-05-01 2024-05-01.zarr
    """
    chosen = make_codec(codec, **options)

    from dascodecs.cli.display import print_summary, progress_bars
    from dascodecs.jobs import archive

    with progress_bars() as progress:
        report = archive.repack(sources, dest, chosen, scheduler, progress=progress, **settings)
    print_summary(report)
    click.echo("The store holds the samples only: keep the sources for their times and headers.")

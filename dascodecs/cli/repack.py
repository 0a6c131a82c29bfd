"""``dascodecs repack``."""

from typing import Any

import click

from dascodecs.adapters.shard import LAYOUTS
from dascodecs.cli.options import archive_options, chosen_codec


@click.command()
@click.argument("sources", metavar="SRC...", nargs=-1, required=True)
@click.argument("dest")
@archive_options
@click.option("--start", type=int, metavar="S", help="The first file, from 0 in time order.")
@click.option("--end", type=int, metavar="E", help="The last file, which is included.")
@click.option(
    "--layout",
    type=click.Choice(LAYOUTS),
    help="Write shards of 4 GiB, each by all workers at once.",
)
@click.option(
    "--to",
    type=click.Choice(["zarr", "hdf5"]),
    default="zarr",
    help="hdf5: copy each file into the folder DEST, with the HDF5 filter.  [default: zarr]",
)
@click.option("--skip-bad", is_flag=True, help="List the files that cannot be read, and go on.")
@click.option("--overwrite", is_flag=True, help="Replace what is at DEST instead of resuming it.")
def repack(
    sources: tuple[str, ...],
    dest: str,
    codec: str | None,
    options: dict[str, object],
    **settings: Any,
) -> None:
    """Join interrogator files along time into a Zarr store that can give them back.

    Each SRC is a file, a folder or a glob, and is only read. DEST is a path or a URL; it opens
    with xarray.open_zarr, and holds the samples as the variable "data". The same command again
    resumes, and adds new files.

    \b
    Example:
      dascodecs repack raw/2024-05-01 2024-05-01.zarr
    """
    chosen = chosen_codec(codec, options)

    from dascodecs.cli.display import print_copies, print_summary, progress_bars
    from dascodecs.jobs.repack import job

    with progress_bars() as progress:
        report = job.repack(sources, dest, chosen, progress=progress, **settings)
    if settings["to"] == "hdf5":
        print_copies(report)
        return
    print_summary(report)
    if report.codec.lossless:
        click.echo("Before deleting any source, prove that it comes back: dascodecs verify DEST")

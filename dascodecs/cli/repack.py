"""``dascodecs repack``."""

import shlex
from typing import Any

import click

from dascodecs.cli.options import chosen_codec, repack_options, source_option


@click.command()
@click.argument("sources", metavar="SRC...", nargs=-1, required=True)
@click.argument("dest")
@repack_options()
@source_option
def repack(
    sources: tuple[str, ...],
    dest: str,
    codec: str | None,
    options: dict[str, object],
    **settings: Any,
) -> None:
    """Join interrogator files along time into a Zarr store that can give them back.

    Each SRC is a file, a folder, a glob, a URL or another store, and is only read. DEST is a path
    or a URL; it opens with xarray.open_zarr, and holds the samples as the variable "data". The
    same command again resumes, and adds new files.

    \b
    Example:
      dascodecs repack raw/2024-05-01 2024-05-01.zarr
    """
    chosen = chosen_codec(codec, options)

    from dascodecs.cli.display import echo, print_copies, print_summary
    from dascodecs.cli.progress import progress_bars
    from dascodecs.jobs.repack import job
    from dascodecs.jobs.repack.report import RepackReport

    with progress_bars() as progress:
        report = job.repack(sources, dest, chosen, progress=progress, **settings)
    if not isinstance(report, RepackReport):
        print_copies(report)
        return
    print_summary(report)
    if not report.stores[0].manifest.tracks or report.codec.lossless:
        proof = [dest, *(word for source in sources for word in ("--sources", source))]
        echo(f"Before deleting any source, prove it: dascodecs verify {shlex.join(proof)}")

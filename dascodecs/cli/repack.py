"""``dascodecs repack``."""

import os
from typing import Any

import click

from dascodecs.cli.options import chosen_codec, repack_options, report_options, source_option


@click.command()
@click.argument("sources", metavar="SRC...", nargs=-1)
@click.argument("dest", required=False, metavar="DEST")
@repack_options()
@source_option
@report_options
def repack(
    sources: tuple[str, ...],
    dest: str | None,
    as_json: bool,
    quiet: bool,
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
    if dest is None:
        raise click.UsageError("Missing arguments 'SRC...' and 'DEST'.")
    # A glob's last match would be taken for it.
    if not sources or (os.path.isfile(dest) and not dest.lower().endswith(".zip")):
        cause = f"{dest} is a file, so end with" if sources else f"after {dest}, name"
        raise click.UsageError(f"Missing argument 'DEST': {cause} the store to write.")
    chosen = chosen_codec(codec, options)

    from dascodecs.cli.display import command_line
    from dascodecs.cli.progress import progress_bars
    from dascodecs.jobs.repack import job

    with progress_bars(quiet) as progress:
        report = job.repack(sources, dest, chosen, progress=progress, **settings)
    proof = [dest]
    for source in sources:
        proof += ["--sources", source]
    _report(report, as_json, quiet, command_line("verify", *proof))


def _report(report: Any, wants_json: bool, quiet: bool, proof: str) -> None:
    """Even a quiet job names the recordings that it left out, and gives its warnings."""
    from dascodecs.cli import as_json, display
    from dascodecs.jobs.repack.dry_run import DryRunReport
    from dascodecs.packing.report import RepackReport

    is_shown = not quiet or report.skipped or getattr(report, "has_warnings", False)
    if isinstance(report, DryRunReport):
        if wants_json:
            display.print_json(as_json.of_dry_run(report))
        elif is_shown or report.refused:
            display.print_dry_run(report)
        if report.refused:
            raise click.exceptions.Exit(1)
    elif isinstance(report, RepackReport):
        if wants_json:
            display.print_json(as_json.of_repack(report))
        elif is_shown or report.troubles:
            display.print_summary(report)
            if not report.stores[0].manifest.tracks or report.codec.lossless:
                display.echo(f"Before deleting any source, prove it: {proof}")
    elif wants_json:
        display.print_json(as_json.of_copies(report))
    elif is_shown:
        display.print_copies(report)

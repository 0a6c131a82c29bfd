"""``dascodecs cut``."""

from typing import Any

import click

from dascodecs.cli.options import report_options, span_options, storage_option


@click.command()
@click.argument("store")
@click.argument("out", metavar="OUT.{zarr,nc,mseed}")
@span_options
@click.option("--scaled", is_flag=True, help="Physical values, in place of the stored counts.")
@click.option("--overwrite", is_flag=True, help="If OUT exists, keep it as OUT.replaced-...")
@report_options
@storage_option
def cut(store: str, out: str, as_json: bool, quiet: bool, **settings: Any) -> None:
    """Write a span of time and channels as a store, as NetCDF or as miniSEED.

    \b
    Example:
      dascodecs cut all.zarr event.nc --time 2024-05-01T12:00:20 10s --distance 0 500
    """
    from rich.filesize import decimal

    from dascodecs.cli import display
    from dascodecs.cli.progress import progress_bars
    from dascodecs.jobs import cut as job

    with progress_bars(quiet) as progress:
        report = job.cut(store, out, progress=progress, **settings)
    if as_json:
        display.print_json(vars(report))
    elif not quiet:
        display.echo(f"Wrote {' and '.join(map(str, report.paths))}")
        display.print_fields(
            [
                ("data", f"{report.dtype}, {display.dimensions(report.shape)} (time x distance)"),
                ("time", f"{' to '.join(report.span)}, in {display.count(report.runs, 'run')}"),
                ("size", decimal(report.stored_bytes)),
                *(("note", note) for note in report.notes),
                *(("old", f"kept as {path}") for path in report.replaced),
            ]
        )

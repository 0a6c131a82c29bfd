"""``dascodecs verify``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from dascodecs.cli.options import cluster_options, report_options, source_option, storage_option

if TYPE_CHECKING:
    from dascodecs.jobs.verify import VerifyReport


@click.command()
@click.argument("store")
@click.option(
    "--sources",
    metavar="PATH",
    multiple=True,
    help="Require that every file at this path or URL, or in this store, can be given back; "
    "may be repeated.",
)
@click.option("--quick", is_flag=True, help="Check the checksums, but rebuild no file.")
@report_options
@cluster_options
@storage_option
@source_option
def verify(
    store: str, sources: tuple[str, ...], quick: bool, as_json: bool, quiet: bool, **settings: Any
) -> None:
    """Prove that a store is whole, and that it can give back all of its sources.

    Checks every chunk, and rebuilds every file against its hash. Exits with 1 if anything is
    missing, damaged, out of reach or unfinished.

    \b
    Before deleting raw/:
      dascodecs verify all.zarr --sources raw/
    """
    from dascodecs.cli.display import print_json
    from dascodecs.cli.progress import progress_bars
    from dascodecs.jobs import verify as job

    with progress_bars(quiet) as progress:
        report = job.verify(
            store, sources=sources or None, quick=quick, progress=progress, **settings
        )
    if as_json:
        lacking = {str(path): reason for path, reason in report.lacking.items()}
        found = vars(report) | {"ok": report.ok, "affected": report.affected, "lacking": lacking}
        print_json(found)
    elif not (quiet and report.ok):
        _print(report, store, quick)
    if not report.ok:
        raise click.exceptions.Exit(1)


def _print(report: VerifyReport, store: str, quick: bool) -> None:
    from dascodecs.cli.display import command_line, count, echo, print_problems, print_promises
    from dascodecs.sources.address import with_urls

    print_problems(report.problems, report.files)
    if report.lacking:
        echo(f"FAILED: {len(report.lacking)} of {report.sources} sources cannot be given back")
        for path, reason in report.lacking.items():
            echo(f"  {with_urls(str(path))}: {reason}")
    if report.ok:
        echo(f"OK: {count(report.chunks, 'chunk')} in {count(report.stores, 'store')}, all intact.")
        print_promises(report.proven, "can be restored")
    for note in report.notes:
        echo(f"Note: {note}")
    if not report.ok:
        if report.sources and not report.lacking:
            echo("The sources can all be given back: what is wrong touches none of them.")
        return
    if report.lossy:
        echo("The codec is LOSSY: the source files cannot be restored.")
    if report.sources is not None:
        echo(f"Every file of the sources, {report.sources} in all, can be given back.")
    elif quick and report.files:
        echo(
            "No file was rebuilt: verify with --sources, and without --quick, before deleting any."
        )
    elif report.files:
        echo(
            "Not proved: that it holds every file of your folder. Before deleting: "
            f"{command_line('verify', store, '--sources', 'FOLDER')}"
        )

"""``dascodecs verify``."""

from typing import Any

import click

from dascodecs.cli.options import cluster_options, storage_option


@click.command()
@click.argument("store")
@click.option("--quick", is_flag=True, help="Check the checksums, but rebuild no file.")
@cluster_options
@storage_option
def verify(store: str, quick: bool, **settings: Any) -> None:
    """Prove that a store is whole, without its sources.

    Checks every chunk, and rebuilds every source file in memory against its SHA-256. Exits with
    1 if anything is missing, damaged or unfinished.
    """
    from dascodecs.cli.display import count, echo, print_promises, progress_bars
    from dascodecs.jobs import verify as job

    with progress_bars() as progress:
        report = job.verify(store, quick=quick, progress=progress, **settings)
    for problem in report.problems:
        echo(f"FAILED: {problem.message}")
    if report.affected:
        echo(f"Source files affected: {len(report.affected)} of {report.files}")
        for name in report.affected:
            echo(f"  {name}")
    if not report.ok:
        raise click.exceptions.Exit(1)
    echo(f"OK: {count(report.chunks, 'chunk')} in {count(report.stores, 'store')}, all intact.")
    print_promises(report.proven, "can be restored")
    if report.lossy:
        echo("The codec is LOSSY: the source files cannot be restored.")
    elif quick and report.files:
        echo("No file was rebuilt: verify without --quick before deleting sources.")

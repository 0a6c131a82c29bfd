"""``dascodecs repair``."""

from typing import Any

import click

from dascodecs.cli.options import report_options, source_option, storage_option


@click.command()
@click.argument("store")
@click.option(
    "--from",
    "source",
    metavar="PATH",
    multiple=True,
    help="The original files, or a second copy; it is only read, and may be repeated.",
)
@click.option(
    "--forget",
    is_flag=True,
    help="Give up the lost stores of a folder, and the rest of a job or copy that stopped.",
)
@report_options
@storage_option
@source_option
def repair(
    store: str, source: tuple[str, ...], as_json: bool, quiet: bool, **settings: Any
) -> None:
    """Mend a store, chunk by chunk. Exits with 1 if anything is still wrong.

    Without --from, it rebuilds what the store itself allows. It can be stopped and run again.
    """
    from dascodecs.cli.display import command_line, count, echo, print_json, print_problems
    from dascodecs.cli.progress import progress_bars
    from dascodecs.jobs import repair as job

    with progress_bars(quiet) as progress:
        report = job.repair(store, source, progress=progress, **settings)
    if as_json:
        print_json(vars(report) | {"ok": report.ok})
    if as_json or (quiet and report.ok):
        raise click.exceptions.Exit(int(not report.ok))
    for key in report.mended:
        echo(f"mended: {key}")
    print_problems(report.problems)
    if not report.ok:
        if any(problem.files for problem in report.problems):
            echo("To mend those files, give --from their originals, or a second copy.")
        if not all(problem.files for problem in report.problems):
            echo("A lost store or manifest needs --from a second copy; or repack its files again.")
        raise click.exceptions.Exit(1)
    echo(f"OK: {count(len(report.mended), 'object')} mended, and every checksum holds.")
    echo(f"No file was rebuilt; for that: {command_line('verify', store)}")

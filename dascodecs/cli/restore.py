"""``dascodecs restore``."""

from typing import TYPE_CHECKING, Any

import click

from dascodecs.cli.options import cluster_options, report_options, storage_option

if TYPE_CHECKING:
    from dascodecs.jobs.restore import Restored


@click.command()
@click.argument("store")
@click.argument("outdir")
@click.option(
    "--only", metavar="PATTERN", multiple=True, help="Only the files named so; may be repeated."
)
@click.option(
    "--all-versions", is_flag=True, help="Also the earlier states of files that have only grown."
)
@click.option(
    "--overwrite", is_flag=True, help="Keep a file that is in the way as NAME.replaced-..."
)
@report_options
@cluster_options
@storage_option
def restore(store: str, outdir: str, as_json: bool, quiet: bool, **settings: Any) -> None:
    """Rebuild the original files in OUTDIR, each checked against its hash."""
    from dascodecs.cli.display import echo, print_json
    from dascodecs.cli.progress import progress_bars
    from dascodecs.errors import RestoreError
    from dascodecs.jobs import restore as job

    files: Any = ()
    ok = False
    try:
        with progress_bars(quiet) as progress:
            files = job.restore(store, outdir, progress=progress, **settings)
        ok = True
    except RestoreError as error:
        files = error.files
        raise
    finally:
        if as_json:
            print_json({"ok": ok, "files": list(files)})
        else:
            for file in files:
                is_unusual = file.failure or file.renamed_from or file.replaced or file.time_not_set
                if is_unusual or not quiet:
                    echo(f"{file.name}: {_outcome(file)}")


def _outcome(file: "Restored") -> str:
    from dascodecs.archive.records.manifest import PROMISES

    outcome = PROMISES[file.promise] if file.promise else "NOT RESTORED"
    if file.found:
        outcome += " (was there already)"
    if file.version_of:
        outcome += f"; an older version of {file.version_of}"
    if file.renamed_from:
        outcome += f"; renamed, since the disk refuses the name {file.renamed_from!r}"
    if file.replaced:
        outcome += f"; the file that had its name is kept as {file.replaced}"
    if file.time_not_set:
        outcome += f"; its modification time could not be set: {file.time_not_set}"
    return outcome

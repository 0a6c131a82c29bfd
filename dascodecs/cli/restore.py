"""``dascodecs restore``."""

from typing import Any

import click

from dascodecs.cli.options import cluster_options, storage_option


@click.command()
@click.argument("store")
@click.argument("outdir")
@click.option(
    "--only", metavar="PATTERN", multiple=True, help="Only the files named so; may be repeated."
)
@click.option(
    "--all-versions", is_flag=True, help="Also the earlier states of files that have only grown."
)
@click.option("--overwrite", is_flag=True, help="Replace files that are in the way.")
@cluster_options
@storage_option
def restore(store: str, outdir: str, **settings: Any) -> None:
    """Rebuild the original files in OUTDIR, each checked against its hash."""
    from dascodecs.cli.display import echo
    from dascodecs.cli.progress import progress_bars
    from dascodecs.errors import RestoreError
    from dascodecs.jobs import restore as job
    from dascodecs.store.manifest import PROMISES

    files: Any = ()
    try:
        with progress_bars() as progress:
            files = job.restore(store, outdir, progress=progress, **settings)
    except RestoreError as error:
        files = error.files
        raise
    finally:
        for file in files:
            outcome = PROMISES[file.promise] if file.promise else "NOT RESTORED"
            outcome += " (was there already)" * file.found
            outcome += f"; an older version of {file.version_of}" * bool(file.version_of)
            echo(f"{file.name}: {outcome}")

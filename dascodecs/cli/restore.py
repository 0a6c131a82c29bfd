"""``dascodecs restore``."""

from typing import Any

import click

from dascodecs.cli.options import cluster_options, report_options, storage_option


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
@report_options
@cluster_options
@storage_option
def restore(store: str, outdir: str, as_json: bool, quiet: bool, **settings: Any) -> None:
    """Rebuild the original files in OUTDIR, each checked against its hash."""
    from dascodecs.archive.records.manifest import PROMISES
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
        for file in (it for it in files if not as_json and not (quiet and it.promise)):
            outcome = PROMISES[file.promise] if file.promise else "NOT RESTORED"
            outcome += " (was there already)" * file.found
            outcome += f"; an older version of {file.version_of}" * bool(file.version_of)
            echo(f"{file.name}: {outcome}")

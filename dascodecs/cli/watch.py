"""``dascodecs watch``."""

from pathlib import Path
from typing import Any

import click

from dascodecs.cli.arguments import LocalPath
from dascodecs.cli.options import chosen_codec, repack_options, report_options
from dascodecs.redaction import printable


@click.command()
@click.argument("folder", type=LocalPath("watched folder", exists=True, file_okay=False))
@click.argument("dest")
@repack_options(watch=True)
@click.option(
    "--settle",
    type=click.FloatRange(min=0),
    default=5.0,
    show_default=True,
    metavar="SECONDS",
    help="A file counts as complete once it has not changed for so long.",
)
@click.option(
    "--poll",
    type=click.FloatRange(min=0.01),
    default=1.0,
    show_default=True,
    metavar="SECONDS",
    help="How often to look.",
)
@click.option("--once", is_flag=True, help="End when the files that are there have been handled.")
@report_options
def watch(
    folder: Path,
    dest: str,
    codec: str | None,
    options: dict[str, object],
    as_json: bool,
    quiet: bool,
    **settings: Any,
) -> None:
    """Repack each file that appears in FOLDER, once it is complete.

    DEST is a store as repack writes it, and a file that changes is stored again. No source is ever
    changed or deleted. SIGINT and SIGTERM end it after the present file, and it carries on where
    it was when started again.
    """
    chosen = chosen_codec(codec, options)

    from dascodecs.cli.as_json import by_path
    from dascodecs.cli.display import print_json
    from dascodecs.cli.service import running

    with running(quiet) as stop:
        from dascodecs.jobs import watch as job

        failed = job.watch(folder, dest, chosen, stop=stop, **settings)
    if as_json:
        print_json({"dest": printable(dest), "ok": not failed, "failed": by_path(failed)})
    if failed and settings["once"]:
        names = ", ".join(str(path.relative_to(folder.resolve())) for path in failed)
        raise click.ClickException(f"{len(failed)} of the files could not be stored: {names}")

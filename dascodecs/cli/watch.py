"""``dascodecs watch``."""

from pathlib import Path
from typing import Any

import click

from dascodecs.cli.options import archive_options, chosen_codec


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("dest")
@archive_options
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
def watch(
    folder: Path,
    dest: str,
    codec: str | None,
    options: dict[str, object],
    client: str | None,
    workers: int | None,
    storage_options: dict[str, Any],
    settle: float,
    poll: float,
    once: bool,
    **settings: Any,
) -> None:
    """Repack each file that appears in FOLDER, once it is complete.

    DEST is what repack would write. No source is ever changed or deleted. SIGINT and SIGTERM end
    it after the present file, and it carries on where it was when started again.
    """
    chosen = chosen_codec(codec, options)

    from dascodecs.cli.service import running

    with running() as stop:
        from dascodecs.jobs import watch as job
        from dascodecs.jobs.repack.options import Options
        from dascodecs.parallel.runner import Runner
        from dascodecs.storage import locate

        location, checked = locate(dest, storage_options), Options.of(chosen, **settings)
        with Runner(client, workers) as runner:
            failed = job.watch(
                folder, location, checked, runner, stop, settle=settle, poll=poll, once=once
            )
    if failed and once:
        raise click.ClickException(f"{failed} of the files could not be stored")

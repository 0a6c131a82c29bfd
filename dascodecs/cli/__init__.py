"""The ``dascodecs`` command.

Commands import the jobs only when they run, so that ``--help`` does not wait for dask.
"""

from typing import Any

import click

from dascodecs import __version__
from dascodecs.cli.compare import compare
from dascodecs.cli.cut import cut
from dascodecs.cli.demo import demo
from dascodecs.cli.info import info
from dascodecs.cli.ingest import ingest
from dascodecs.cli.overview import overview
from dascodecs.cli.repack import repack
from dascodecs.cli.repair import repair
from dascodecs.cli.restore import restore
from dascodecs.cli.synthesize import synthesize
from dascodecs.cli.verify import verify
from dascodecs.cli.watch import watch
from dascodecs.errors import DascodecsError
from dascodecs.notes import on_command_line


class _Commands(click.Group):
    """Shows a fault in the user's files, options or machine as a message, not a traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        with on_command_line():
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                # click ends quietly when the reader of our output has gone.
                raise
            except (DascodecsError, OSError, MemoryError) as error:
                raise click.ClickException(
                    click.format_filename(str(error) or "out of memory")
                ) from error


@click.group(
    cls=_Commands,
    commands=[
        compare,
        cut,
        demo,
        info,
        ingest,
        overview,
        repack,
        repair,
        restore,
        synthesize,
        verify,
        watch,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="dascodecs")
def main() -> None:
    """Lossless compression for distributed acoustic sensing (DAS) data."""

"""The ``dascodecs`` command.

Commands import the jobs only when they run, so that ``--help`` does not wait for dask.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from dascodecs import __version__
from dascodecs.cli.arguments import check_arguments, without_secret_arguments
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
from dascodecs.redaction import without_secrets

# Python shows these only to those who ask for them.
_FOR_DEVELOPERS = DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning


class _Commands(click.Group):
    """Shows a fault in the user's files, options or machine as a message, not a traceback."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["dascodecs.words"] = list(args)
        with _errors_as_messages(ctx):
            return super().parse_args(ctx, args)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        name, command, words = super().resolve_command(ctx, args)
        if command is not None and not ctx.resilient_parsing:
            check_arguments(click.Context(command, ctx, name), words)
        return name, command, words

    def invoke(self, ctx: click.Context) -> Any:
        with on_command_line(), _warnings_as_notes(), _errors_as_messages(ctx):
            return super().invoke(ctx)


@contextmanager
def _errors_as_messages(context: click.Context) -> Iterator[None]:
    words = context.meta["dascodecs.words"]
    try:
        yield
    except BrokenPipeError:
        raise  # click ends quietly when the reader of our output has gone
    except click.ClickException as error:
        vars(error)["message"] = without_secret_arguments(error.message, words)
        raise
    except (DascodecsError, OSError, MemoryError) as error:
        message = without_secret_arguments(str(error) or "out of memory", words)
        raise click.ClickException(click.format_filename(message)) from None


@contextmanager
def _warnings_as_notes() -> Iterator[None]:
    """Show each warning once, as a line on standard error, without Python's file and line."""
    shown: set[str] = set()
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        text = " ".join(without_secrets(str(message)).splitlines())
        if issubclass(category, _FOR_DEVELOPERS):
            usual(message, category, *place, **more)
        elif text not in shown:
            shown.add(text)
            click.echo(f"Note: {click.format_filename(text)}", err=True)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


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

"""``dascodecs ingest``."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import click

from dascodecs.cli.arguments import LocalPath
from dascodecs.cli.options import (
    chosen_codec,
    codec_options,
    parse_rate,
    quiet_option,
    zarr_format_option,
)


@click.command()
@click.argument("dest", type=LocalPath("store", file_okay=False))
@click.option("--channels", type=int, required=True, metavar="N", help="Values in a row.")
@click.option("--dtype", required=True, help="Such as int16, f4, or >i2 for big-endian.")
@click.option(
    "--sample-rate", type=parse_rate, required=True, metavar="HZ", help="Such as 500 or 1kHz."
)
@click.option("--start-time", metavar="ISO8601", help="[default: when the first row arrives]")
@click.option(
    "--listen", metavar="[HOST:]PORT", help="Take TCP connections; HOST is 127.0.0.1 by default."
)
@click.option(
    "--max-connections", type=click.IntRange(min=1), default=32, show_default=True, metavar="N"
)
@codec_options("ZigZagPFor; ByteStreamSplit for floats")
@click.option(
    "--flush-seconds",
    type=float,
    default=5.0,
    show_default=True,
    help="The longest that a row waits in memory.",
)
@click.option(
    "--buffer-bytes",
    type=int,
    default=16 << 20,
    show_default=True,
    help="Each stream has two buffers of this size.",
)
@click.option("--rotate-bytes", type=int, metavar="N", help="A new store after so many raw bytes.")
@click.option("--rotate-seconds", type=float, metavar="S", help="A new store after so long.")
@click.option("--check", is_flag=True, help="Decode and compare each chunk before storing it.")
@zarr_format_option
@quiet_option
def ingest(
    dest: Path,
    channels: int,
    dtype: str,
    sample_rate: float,
    listen: str | None,
    max_connections: int,
    codec: str | None,
    options: dict[str, object],
    quiet: bool,
    **settings: Any,
) -> None:
    """Store raw rows from standard input, or from TCP connections.

    From standard input, DEST is the store, and is appended to. With --listen, DEST is a folder,
    and each connection gets a store in it. SIGINT and SIGTERM flush and end.

    \b
    Example:
      acquire | dascodecs ingest live.zarr --channels 512 --dtype int16 --sample-rate 1000
    """
    import numpy as np

    from dascodecs.cli.service import running
    from dascodecs.jobs.stream import ingest as job

    settings["codec"] = chosen_codec(codec, options)
    try:
        feed = job.Feed(channels, np.dtype(dtype), sample_rate, settings)
    except (TypeError, ValueError, SyntaxError) as error:
        raise click.BadParameter(f"{dtype!r} is not a dtype", param_hint="--dtype") from error
    address = None if listen is None else job.parse_address(listen)
    source = click.get_current_context().get_parameter_source("max_connections")
    if address is None and source is not click.core.ParameterSource.DEFAULT:
        raise click.UsageError("--max-connections is only for --listen")
    if address is None and sys.stdin.isatty():
        raise click.UsageError("pipe rows into this command, or give --listen")
    # A bad option must show now, and not when the first sender has rows to lose.
    with tempfile.TemporaryDirectory() as trial:
        feed.open(Path(trial)).close()
    with running(quiet) as stop:
        if address is None:
            job.pump(sys.stdin.fileno(), dest, feed, stop, eager=True)
        else:
            job.serve(address, dest, feed, max_connections, stop)

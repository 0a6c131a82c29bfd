"""``dascodecs synthesize``."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dascodecs.cli.arguments import LocalPath
from dascodecs.cli.options import dataset_option, report_options, time_axis_option

if TYPE_CHECKING:
    from dascodecs.codecs import Chain
    from dascodecs.jobs.synthesis.files import Halves
    from dascodecs.jobs.synthesis.search import Progress

_POSITIVE = click.IntRange(min=1)


@click.command()
@click.argument("file", type=LocalPath("file", exists=True, dir_okay=False))
@dataset_option
@time_axis_option
@click.option("--record-length", type=_POSITIVE, metavar="BYTES", help="FILE is raw records.")
@click.option("--dtype", metavar="TYPE", help="FILE is raw values, such as int16 or '>f4'.")
@click.option("--skip", type=click.IntRange(min=0), metavar="BYTES", help="A raw file's header.")
@click.option("--stages", default=5, show_default=True, metavar="N", help="The longest chain.")
@click.option("--seconds", type=float, metavar="S", help="How long to search.  [default: 20]")
@click.option("--trials", type=int, metavar="N", help="How many chains to try; is repeatable.")
@click.option("--seed", default=0, show_default=True, metavar="N", help="For random choices.")
@click.option(
    "--speed-weight",
    default=0.0,
    show_default=True,
    metavar="W",
    help="Minimise size * time**W. At 0.1, twice the speed is worth 7% of size.",
)
@click.option("--pareto", is_flag=True, help="List the chains that trade ratio for speed.")
@click.option("--exhaustive", is_flag=True, help="Try every chain; says first how long it takes.")
@click.option("--threads", type=int, metavar="N", help="For --exhaustive.  [default: every core]")
@click.option("--scheduler", "client", metavar="ADDRESS", help="A dask cluster for --exhaustive.")
@report_options
def synthesize(
    file: Path,
    dataset: str | None,
    time_axis: int | None,
    record_length: int | None,
    dtype: str | None,
    skip: int | None,
    pareto: bool,
    as_json: bool,
    quiet: bool,
    **options: Any,
) -> None:
    """Find a custom codec for a recording, a .npy file or a raw binary file.

    Searches on the first half of FILE, and measures the chain on the second. The last line is
    ready to paste into Python.

    \b
      dascodecs synthesize packets.bin --record-length 71
    """
    from dascodecs.cli.display import dimensions
    from dascodecs.jobs.synthesis import files
    from dascodecs.jobs.synthesis.job import front_of
    from dascodecs.jobs.synthesis.search import Search

    if not file.is_file():
        raise click.BadParameter(f"{file} is no regular file", param_hint="FILE")
    raw = (record_length, dtype, skip) != (None, None, None)
    if raw and (dataset, time_axis) != (None, None):
        raise click.UsageError("--dataset and --time-axis do not apply to a raw file")
    with _progress(quiet) as progress:
        search = Search(**options, progress=progress)
        if raw:
            halves = files.read_records(file, dtype, record_length, skip or 0)
        else:
            halves = files.read_array(file, dataset, time_axis)
        samples = halves.samples
        name = click.format_filename(samples.name)
        if not quiet:
            click.echo(f"{name}: {samples.dtype}, {dimensions(samples.shape)}", err=as_json)
        if halves.leftover:
            click.echo(
                f"The last {halves.leftover} bytes are no whole record: check --record-length "
                "and --skip.",
                err=True,
            )
        if pareto:
            chains = [point.chain for point in front_of(search, halves.earlier)]
        else:
            chains = [search.best(halves.earlier)]
    _report(halves, chains, as_json, quiet)


def _report(halves: Halves, chains: list[Chain], as_json: bool, quiet: bool) -> None:
    from numcodecs import GZip, Zstd

    from dascodecs.cli.as_json import of_measurements
    from dascodecs.cli.display import dimensions, print_json, print_measurements
    from dascodecs.codecs import LPCEntropy
    from dascodecs.jobs.measure import measure

    peers = {"LPCEntropy()": LPCEntropy(), "GZip(1)": GZip(1), "Zstd(1)": Zstd(1)}
    results = measure({chain.spec: chain for chain in chains} | peers, halves.later)
    if as_json:
        print_json({"chains": [it.spec for it in chains], "results": of_measurements(results)})
        return
    if not quiet:
        click.echo(
            f"On the second half, in chunks of {dimensions(halves.chunk_shape)}, on one thread; "
            "every bit came back."
        )
        print_measurements(results)
    for chain in chains:
        click.echo(f'dascodecs.Chain("{chain.spec}")')


@contextmanager
def _progress(quiet: bool) -> Iterator[Progress]:
    """Yield a search's ``progress``. In a log file, a line every few seconds replaces the bar."""
    from rich import progress as rich
    from rich.console import Console

    from dascodecs.cli.progress import Log

    console = Console(stderr=True)
    columns = "Searching", rich.BarColumn(20), rich.TaskProgressColumn(), "{task.description}"
    bar = rich.Progress(*columns, console=console, redirect_stdout=False)
    task, log = bar.add_task("", total=1), Log()

    def update(done: float, chain: Chain, ratio: float) -> None:
        if quiet:
            return
        leader = f"ratio {ratio:.2f} with {chain.spec}"
        if console.is_interactive:
            bar.update(task, completed=done, description=leader)
            bar.start()
        else:
            log(f"Searching: {done:.0%}, {leader}")

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()

"""``dascodecs synthesize``."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dascodecs.cli.options import dataset_option, time_axis_option

if TYPE_CHECKING:
    from dascodecs.codecs import Chain
    from dascodecs.jobs.synthesis.files import Halves
    from dascodecs.jobs.synthesis.search import Progress

_POSITIVE = click.IntRange(min=1)


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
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
def synthesize(
    file: Path,
    dataset: str | None,
    time_axis: int | None,
    record_length: int | None,
    dtype: str | None,
    skip: int | None,
    pareto: bool,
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

    raw = (record_length, dtype, skip) != (None, None, None)
    if raw and (dataset, time_axis) != (None, None):
        raise click.UsageError("--dataset and --time-axis do not apply to a raw file")
    with _progress() as progress:
        search = Search(**options, progress=progress)
        if raw:
            halves = files.read_records(file, dtype, record_length, skip or 0)
        else:
            halves = files.read_array(file, dataset, time_axis)
        samples = halves.samples
        name = click.format_filename(samples.name)
        click.echo(f"{name}: {samples.dtype}, {dimensions(samples.shape)}")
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
    _report(halves, chains)


def _report(halves: Halves, chains: list[Chain]) -> None:
    from numcodecs import GZip, Zstd

    from dascodecs.cli.display import dimensions, print_measurements
    from dascodecs.codecs import LPCEntropy
    from dascodecs.jobs.measure import measure

    peers = {"LPCEntropy()": LPCEntropy(), "GZip(1)": GZip(1), "Zstd(1)": Zstd(1)}
    results = measure({chain.spec: chain for chain in chains} | peers, halves.later)
    click.echo(
        f"On the second half, in chunks of {dimensions(halves.chunk_shape)}, on one thread; "
        "every bit came back."
    )
    print_measurements(results)
    for chain in chains:
        click.echo(f'dascodecs.Chain("{chain.spec}")')


@contextmanager
def _progress() -> Iterator[Progress]:
    """Yield a search's ``progress``. In a log file, a line for every tenth replaces the bar."""
    from rich import progress as rich
    from rich.console import Console

    console = Console(stderr=True)
    columns = "Searching", rich.BarColumn(20), rich.TaskProgressColumn(), "{task.description}"
    bar = rich.Progress(*columns, console=console, redirect_stdout=False)
    task, logged = bar.add_task("", total=1), 0

    def update(done: float, chain: Chain, ratio: float) -> None:
        nonlocal logged
        leader = f"ratio {ratio:.2f} with {chain.spec}"
        if console.is_interactive:
            bar.update(task, completed=done, description=leader)
            bar.start()
        elif int(10 * done) > logged:
            logged = int(10 * done)
            click.echo(f"Searching: {done:.0%}, {leader}", err=True)

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()

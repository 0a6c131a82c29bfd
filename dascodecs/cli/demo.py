"""``dascodecs demo``."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

import click

from dascodecs.cli.arguments import LocalPath
from dascodecs.cli.options import report_options

_FILES = 6
_CHANNELS = 512
# Several shards, so that both workers have work; their edges fall inside the files.
_SHARDS = (8192, _CHANNELS)


@click.command()
@click.option(
    "--keep",
    type=LocalPath("folder", file_okay=False),
    metavar="FOLDER",
    help="Leave the files and the store in this new folder.",
)
@click.option(
    "--seconds",
    type=click.IntRange(1, 600),
    default=36,
    show_default=True,
    help="Length of the recording.",
)
@report_options
def demo(keep: Path | None, seconds: int, as_json: bool, quiet: bool) -> None:
    """Repack a synthetic archive and check every bit."""
    if keep is not None and keep.exists() and any(keep.iterdir()):
        raise click.BadParameter(f"{keep} is not empty", param_hint="--keep")

    from numcodecs import Zstd

    from dascodecs.adapters.formats import USUAL_FORMAT
    from dascodecs.cli.as_json import of_measurements, of_repack
    from dascodecs.cli.display import print_json, print_measurements, print_summary
    from dascodecs.cli.progress import progress_bars
    from dascodecs.codecs import LPCEntropy, ZigZagPFor
    from dascodecs.jobs import synthetic
    from dascodecs.jobs.demo import check_restore, check_store, cut
    from dascodecs.jobs.measure import measure
    from dascodecs.jobs.repack.job import repack

    def say(text: str) -> None:
        if talks:
            click.echo(text)

    talks = not (as_json or quiet)
    with ExitStack() as stack:
        folder = keep or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dascodecs-")))
        say(
            f"1. Writing {_FILES} HDF5 files of synthetic DAS data: {seconds} s of {_CHANNELS} "
            f"channels at {synthetic.SAMPLE_RATE:.0f} Hz"
        )
        samples = synthetic.recording(round(seconds * synthetic.SAMPLE_RATE), _CHANNELS)
        files = synthetic.write_files(folder / "raw", samples, _FILES)

        say("2. Repacking them on a local dask cluster")
        shards = _SHARDS if USUAL_FORMAT == 3 else None
        with progress_bars(quiet) as progress:
            report = repack(
                files,
                folder / "demo.zarr",
                workers=2,
                shards=shards,
                progress=progress,
                plain=True,
                sample_rate=synthetic.SAMPLE_RATE,
                start_time=synthetic.START_TIME,
            )
        stored = of_repack(report)
        if talks:
            print_summary(report, with_notes=False)  # they are about our options, not the user's

        say("3. Reading the store back with xarray, and restoring the files")
        check_store(report.dest, samples)
        say(f"  all {samples.size:,} samples are identical, bit for bit")
        check_restore(report.dest, files, folder / "restored")
        say(f"  all {len(files)} files are identical, byte for byte")

    say("4. Comparing with zstd: the same chunks, in memory, on one thread")
    codecs = {"LPCEntropy": LPCEntropy(), "ZigZagPFor": ZigZagPFor(), "zstd, level 1": Zstd(1)}
    results = measure(codecs, cut(samples, report.layout.chunks))
    if as_json:
        print_json(stored | {"results": of_measurements(results)})
    elif talks:
        print_measurements(results)
    say("These figures are for synthetic data. For your own: dascodecs compare FILE")

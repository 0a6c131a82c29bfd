"""``dascodecs compare``."""

from pathlib import Path

import click

from dascodecs.cli.options import dataset_option, time_axis_option


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@dataset_option
@time_axis_option
@click.option(
    "--sample",
    type=click.IntRange(min=1),
    default=8,
    show_default=True,
    metavar="N",
    help="How many chunks of about 4 MiB to try.",
)
def compare(file: Path, dataset: str | None, time_axis: int | None, sample: int) -> None:
    """Find the codec that suits a recording or a .npy file.

    Reads a few chunks from all over FILE, and prints each codec's ratio and speed on one thread.
    """
    from dascodecs.cli.display import dimensions, print_measurements
    from dascodecs.jobs import compare as job

    found = job.compare(file, dataset, time_axis, sample)
    samples, results = found.samples, found.results
    click.echo(
        f"{click.format_filename(samples.name)}: {samples.dtype}, {dimensions(samples.shape)}"
    )
    click.echo(
        f"Tried {found.chunks} chunk{'s' * (found.chunks != 1)} of up to "
        f"{dimensions(found.chunk_shape)}, on one thread; every bit came back."
    )
    print_measurements(dict(sorted(results.items(), key=lambda item: item[1].size)))
    if found.recommended is None:
        click.echo("Recommended: no compression. These samples look like pure noise.")
        return
    best = results[found.recommended]
    click.echo(f"Recommended: {found.recommended}, which saves {1 - 1 / best.ratio:.0%}.")
    if found.faster:
        other = results[found.faster]
        click.echo(
            f"If that is too slow: {found.faster} encodes "
            f"{best.encode_seconds / other.encode_seconds:.1f}x as fast, "
            f"and is {other.size / best.size - 1:.0%} larger."
        )

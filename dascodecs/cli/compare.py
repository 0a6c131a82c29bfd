"""``dascodecs compare``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from dascodecs.cli.options import dataset_option, report_options, time_axis_option

if TYPE_CHECKING:
    from dascodecs.jobs.compare import Comparison


@click.command()
@click.argument("file", metavar="SRC...", nargs=-1, required=True)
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
@report_options
def compare(
    file: tuple[str, ...],
    dataset: str | None,
    time_axis: int | None,
    sample: int,
    as_json: bool,
    quiet: bool,
) -> None:
    """Find the codec that suits some recordings or .npy files.

    Each SRC is a file, a folder or a glob. Reads a few chunks from all over them, and prints each
    codec's ratio and speed on one thread, for each dtype. With --quiet, only the best codec's name.
    """
    from dascodecs.cli.display import count, echo, print_json
    from dascodecs.jobs import compare as job

    survey = job.compare_all(file, dataset, time_axis, sample)
    if as_json:
        main, *others = map(_as_json, survey.comparisons)
        print_json(main | {"other_dtypes": others, "unread": survey.unread})
        return
    for problem in survey.unread:
        echo(f"NOT READ: {problem}", err=quiet)
    if survey.listed > 1 and not quiet:
        read = sum(len(found.files) for found in survey.comparisons)
        echo(f"Sampled {read} of {count(survey.listed, 'file')}.")
    for found in survey.comparisons:
        if quiet:
            echo(found.recommended or "none")
        else:
            _print(found)


def _as_json(found: Comparison) -> dict[str, Any]:
    from dascodecs.cli.as_json import of_measurements

    return {
        "dtype": found.samples.dtype.name,
        **{key: vars(found)[key] for key in ("files", "chunks", "recommended", "faster")},
        "results": of_measurements(found.results),
    }


def _print(found: Comparison) -> None:
    from dascodecs.cli.display import count, dimensions, echo, print_measurements

    samples, results, more = found.samples, found.results, len(found.files) - 1
    others = f"; and {count(more, 'more file')}" if more else ""
    echo(f"{samples.name}: {samples.dtype}, {dimensions(samples.shape)}{others}")
    click.echo(
        f"Tried {count(found.chunks, 'chunk')} of up to {dimensions(found.chunk_shape)}, "
        "on one thread; every bit came back."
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

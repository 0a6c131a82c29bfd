"""Options that several commands take."""

import click

dataset_option = click.option(
    "--dataset", metavar="PATH", help="The samples in an HDF5 file.  [default: the largest]"
)
time_axis_option = click.option(
    "--time-axis",
    type=click.IntRange(0, 1),
    metavar="0|1",
    help="1 if the samples are channel first and the file does not say so.",
)

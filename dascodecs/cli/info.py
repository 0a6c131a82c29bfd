"""``dascodecs info``."""

import json
from pathlib import Path

import click


@click.command()
@click.argument("store", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print the same as JSON.")
def info(store: Path, as_json: bool) -> None:
    """Show the shape, codec and ratio of the arrays in a Zarr store, and whether they are lossy."""
    from dascodecs.cli.display import dimensions, print_fields, size_change
    from dascodecs.jobs.info import describe

    found = describe(store)
    if as_json:
        arrays = [
            vars(array) | {"codec": array.codec.get_config(), "lossless": array.codec.lossless}
            for array in found.arrays
        ]
        click.echo(json.dumps({"state": found.state, "arrays": arrays}, indent=2))
        return
    if found.state == "unfinished":
        click.echo("UNFINISHED: the job that was writing this store did not complete.")
    elif not found.arrays:
        click.echo("No array in this store uses a dascodecs codec.")
    for array in found.arrays:
        click.echo(array.name)
        print_fields(
            [
                ("data", f"{array.dtype}, {dimensions(array.shape)}"),
                ("codec", f"{array.codec!r}: {array.codec.promise}"),
                ("size", size_change(array.nbytes, array.stored_bytes)),
            ]
        )

"""``dascodecs overview``."""

from typing import Any

import click

from dascodecs.cli.options import report_options, storage_option


@click.command()
@click.argument("store")
@report_options
@storage_option
def overview(store: str, as_json: bool, quiet: bool, **settings: Any) -> None:
    """Give an overview to a store of the first release, for info --plot and open_overview.

    It reads every sample once, and changes none. The store is then of format 2, which the first
    release cannot open. Other stores are written with an overview.
    """
    from dascodecs.cli.display import count, echo, print_json
    from dascodecs.cli.progress import progress_bars
    from dascodecs.jobs.add_overview import add_overview

    with progress_bars(quiet) as progress:
        added = add_overview(store, progress=progress, **settings)
    if as_json:
        print_json({"added": added})
    elif not quiet:
        echo(f"Gave an overview to {count(len(added), 'store')}." if added else "Nothing to do.")

"""Run many lives: ``python -m tests.model --first 0 --count 1000``."""

import faulthandler
import gc
import sys
import time
from collections import Counter, defaultdict

import click

from tests.model.machine import live, small_world

# A life that takes this long has hung.
_HUNG_SECONDS = 300


@click.command()
@click.option("--first", default=0, help="The first seed.")
@click.option("--count", default=100, help="How many seeds.")
@click.option("--stories", default=3, help="How many to print of each failure.")
@click.option("--no-tally", is_flag=True, help="Print only the failures.")
@click.argument("seeds", type=int, nargs=-1)
def main(first, count, stories, no_tally, seeds):
    """Run random lives of an archive: those of SEEDS, or else of a range of seeds."""
    seeds = seeds or range(first, first + count)
    tally, failed_seeds = Counter(), defaultdict(list)
    faulthandler.enable()
    with small_world():
        gc.freeze()
        began = time.process_time()
        for seed in seeds:
            faulthandler.dump_traceback_later(_HUNG_SECONDS, exit=True)
            if failure := live(seed, tally):
                failed_seeds[failure.headline].append(seed)
                if len(failed_seeds[failure.headline]) <= stories:
                    print(failure.story, end="\n\n", flush=True)
        faulthandler.cancel_dump_traceback_later()
        seconds = (time.process_time() - began) / len(seeds)

    if not no_tally:
        for what, times in sorted(tally.items()):
            print(f"{times:9}  {what}")
    failures = sum(map(len, failed_seeds.values()))
    print(f"{len(seeds)} lives, {seconds:.2f} s of processor time each; {failures} failed")
    for headline, some_seeds in failed_seeds.items():
        print(f"{headline}: seeds {' '.join(map(str, some_seeds))}")
    sys.exit(1 if failures else 0)


if __name__ == "__main__":
    main()

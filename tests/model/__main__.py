"""Run many lives: ``python -m tests.model --first 0 --count 1000``."""

import argparse
import faulthandler
import gc
import sys
import time
from collections import Counter, defaultdict

from tests.model.machine import live, small_world

# A life that takes this long has hung.
_HUNG_SECONDS = 300


def main():
    parser = argparse.ArgumentParser(description="Run random lives of an archive.")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=100, help="how many seeds")
    parser.add_argument("--stories", type=int, default=3, help="how many to print of each failure")
    parser.add_argument("seeds", type=int, nargs="*", help="run these seeds instead")
    parser.add_argument("--no-tally", action="store_true", help="print only the failures")
    arguments = parser.parse_args()
    seeds = arguments.seeds or range(arguments.first, arguments.first + arguments.count)

    tally, failed_seeds = Counter(), defaultdict(list)
    faulthandler.enable()
    with small_world():
        gc.freeze()
        began = time.process_time()
        for seed in seeds:
            faulthandler.dump_traceback_later(_HUNG_SECONDS, exit=True)
            if failure := live(seed, tally):
                failed_seeds[failure.headline].append(seed)
                if len(failed_seeds[failure.headline]) <= arguments.stories:
                    print(failure.story, end="\n\n", flush=True)
        faulthandler.cancel_dump_traceback_later()
        seconds = (time.process_time() - began) / len(seeds)

    if not arguments.no_tally:
        for what, times in sorted(tally.items()):
            print(f"{times:9}  {what}")
    failures = sum(map(len, failed_seeds.values()))
    print(f"{len(seeds)} lives, {seconds:.2f} s of processor time each; {failures} failed")
    for headline, some_seeds in failed_seeds.items():
        print(f"{headline}: seeds {' '.join(map(str, some_seeds))}")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())

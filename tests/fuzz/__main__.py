"""Fuzz each target in a process of its own. `make fuzz` builds the library and calls this."""

import argparse
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import atheris

from tests.fuzz.targets import TARGETS

FLAGS = [
    "-timeout=60",
    "-rss_limit_mb=2048",
    "-malloc_limit_mb=1100",  # a manifest may hold 1 GiB
    "-entropic_scale_per_exec_time=1",
    "-len_control=0",
    "-close_fd_mask=2",
    "-print_final_stats=1",
]


def fuzz(name, options):
    folder = options.build.resolve() / name
    folder.mkdir(exist_ok=True)
    environment = os.environ | {
        "LD_PRELOAD": f"{atheris.path()}/asan_with_fuzzer.so",
        "PYTHONPATH": f"{options.build.resolve() / 'lib'}{os.pathsep}{Path.cwd()}",
        "ASAN_OPTIONS": "detect_leaks=0:quarantine_size_mb=64",  # Python does not free everything
    }
    # -P keeps the checkout's own build of the library off the path.
    command = [sys.executable, "-P", "-m", "tests.fuzz.one", name, str(folder), *FLAGS]
    with open(folder / "log", "w") as log:
        command.append(f"-max_total_time={options.seconds}")
        failed = subprocess.run(command, env=environment, stdout=log, stderr=log).returncode
    text = (folder / "log").read_text(errors="replace")
    if failed:
        print(f"{name}: FAILED; the log and the input are in {folder}\n{text[-3000:]}", flush=True)
    else:
        edges, done = re.findall(r"cov: (\d+)", text)[-1], re.findall(r"Done (.*)", text)[-1]
        print(f"{name}: no fault; {done}, {edges} edges", flush=True)
    return failed


parser = argparse.ArgumentParser(prog="make fuzz ARGS=", description=__doc__)
parser.add_argument("targets", nargs="*", help=f"by default all: {', '.join(TARGETS)}")
parser.add_argument("--seconds", type=int, default=600, help="for each target")
parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="targets at a time")
parser.add_argument("--build", type=Path, default=Path("build/fuzz"), help="holds lib/")
options = parser.parse_args()
if unknown := set(options.targets) - set(TARGETS):
    parser.error(f"there is no target {min(unknown)}; there are {', '.join(TARGETS)}")
with ThreadPoolExecutor(options.jobs) as pool:
    sys.exit(any(list(pool.map(lambda name: fuzz(name, options), options.targets or TARGETS))))

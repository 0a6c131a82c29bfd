"""The examples of each page run in order, in a folder that has the files that they name.

Lines of `make`, `pip` and benchmarks take minutes each, so only their arguments are checked here.
"""

import importlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import threading
import tomllib
import types
from contextlib import contextmanager
from pathlib import Path

import click
import dask
import numpy as np
import pytest
from click.testing import CliRunner
from distributed import Client

from dascodecs import cli
from dascodecs.jobs.synthesis import search
from tests.adapters.helpers import loopback_cluster
from tests.common import signal
from tests.formats.vendors import prodml

ROOT = Path(__file__).parent.parent
TEXTS = {page: page.read_text() for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
PAGES = {
    page.name: blocks
    for page, text in TEXTS.items()
    if (blocks := re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
}


@contextmanager
def for_a_moment(quiet):
    """Stands in for the signal that ends a service."""
    stop = threading.Event()
    threading.Timer(1, stop.set).start()
    yield stop


def check_benchmark(module, *words):
    command = importlib.import_module(module).main
    words = ["a.npy" if word.endswith(".npy") else word for word in words]
    if isinstance(command, click.Group):
        command = command.commands[words.pop(0)]
    command.make_context(module, [word.replace("$DASCODECS_CORPUS", ".") for word in words])


def run_shell(block):
    script = []
    for line in block.splitlines():
        match shlex.split(line, comments=True):
            case ["dascodecs", *words]:
                words = ["0" if word == "9000" else word for word in words]  # any free port
                result = CliRunner().invoke(cli.main, words, catch_exceptions=False)
                assert result.exit_code == 0, result.output
            case ["make", *words]:
                subprocess.run(["make", "-n", *words], cwd=ROOT, check=True, capture_output=True)
            case ["pip", "install", extras]:
                project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
                assert set(extras[2:-1].split(",")) <= set(project["optional-dependencies"])
            case ["python", "-m", *words]:
                check_benchmark(*words)
            case _:
                script.append(line)
    if "h5dump" in block and not shutil.which("h5dump"):
        return
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = ["set -eo pipefail", "acquire() { head -c 102400 /dev/zero; }", *script]
    subprocess.run(["bash", "-c", "\n".join(script)], check=True, env=os.environ | {"PATH": path})


@pytest.mark.parametrize("name", PAGES)
@pytest.mark.slow
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(prodml(tmp_path / "raw/a.h5", x := signal((4000, 9))), "recording.h5")
    np.save("a.npy", x)
    Path("packets.bin").write_bytes(x.tobytes()[: 71 * 1000])
    Path("field.bin").write_bytes(bytes(512) + x.astype(">f4").tobytes())
    monkeypatch.setattr(search, "DEFAULT_SECONDS", 0.2)
    monkeypatch.setattr("dascodecs.cli.service.running", for_a_moment)
    with (
        loopback_cluster(processes=False, workers=1) as cluster,
        Client(cluster),
        dask.config.set(scheduler="threads" if name != "shards.md" else "dask.distributed"),
    ):
        # No test has SLURM.
        queue = types.SimpleNamespace(scheduler_address=cluster.scheduler_address, scale=dict)
        jobqueue = types.SimpleNamespace(SLURMCluster=lambda **_: queue)
        monkeypatch.setitem(sys.modules, "dask_jobqueue", jobqueue)
        names = {}
        for language, block in PAGES[name]:
            assert language in ("sh", "python")
            run_shell(block) if language == "sh" else exec(block, names)


@pytest.mark.parametrize("page", TEXTS, ids=lambda page: page.name)
def test_links(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXTS[page]):
        path = (page.parent / target).resolve() if target else page.resolve()
        assert path.exists()
        if heading:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert heading in [
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
            ]

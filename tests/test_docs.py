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
from dascodecs.formats.scan import SUFFIX_RANKS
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
    imported = importlib.import_module(module)
    command = getattr(imported, "main", None) or importlib.import_module(f"{module}.__main__").main
    words = ["a.npy" if word.endswith(".npy") else word for word in words]
    if isinstance(command, click.Group):
        command = command.commands[words.pop(0)]
    command.make_context(module, [word.replace("$DASCODECS_CORPUS", ".") for word in words])


def run_script(lines):
    if not lines or ("h5dump" in "".join(lines) and not shutil.which("h5dump")):
        return
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = ["set -eo pipefail", "acquire() { head -c 102400 /dev/zero; }", *lines]
    subprocess.run(["bash", "-c", "\n".join(script)], check=True, env=os.environ | {"PATH": path})


def run_shell(block):
    script = []
    for line in block.splitlines():
        match shlex.split(line, comments=True):
            case ["dascodecs", *words]:
                run_script(script)
                script = []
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
    run_script(script)


@pytest.mark.parametrize("name", PAGES)
@pytest.mark.slow
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(prodml(tmp_path / "raw/a.h5", x := signal((4000, 9))), "recording.h5")
    np.save("a.npy", x)
    shutil.copytree(ROOT / "tests/golden/stores/v1-repacked-tdms.zarr", "old.zarr")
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
        assert path.exists(), target
        if heading:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert heading in [
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
            ]


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\]\((docs/[^)#]*\.md)", TEXTS[ROOT / "README.md"]))
    assert linked == {f"docs/{page.name}" for page in ROOT.glob("docs/*.md")}


def test_no_example_abbreviates_the_package():
    """DAS users write `dc` for DASCore."""
    paths = [*TEXTS, *ROOT.glob("notebooks/*.*"), *ROOT.glob("dascodecs/**/*.py")]
    assert [p for p in paths if p.is_file() and "dascodecs as " in p.read_text()] == []


def test_the_suffixes_of_recordings_are_listed_by_rank():
    section = TEXTS[ROOT / "docs/formats.md"].split("\n## ")[1]
    rows = [set(re.findall(r"`(\.\w+)`", line)) for line in section.splitlines()]
    assert [row for row in rows if row] == list(SUFFIX_RANKS)


def documented_options(name):
    """The last cell of each row of commands.md that is about a command, by the row's flags."""
    found = {}
    for section in re.split(r"^#+ ", TEXTS[ROOT / "docs/commands.md"], flags=re.MULTILINE):
        for row in re.findall(r"^\| (`--.*)\|$", section, re.MULTILINE):
            first, second, last = (cell.strip() for cell in re.split(r"(?<!\\)\|", row))
            heading = section.partition("\n")[0]
            owners = re.findall(r"\w+", second if heading == "Shared options" else heading)
            if (name in owners) != (owners[0] == "all"):
                found |= dict.fromkeys(re.findall(r"`(--[\w-]+)", first), last)
    return found


@pytest.mark.parametrize("name", cli.main.commands)
def test_the_reference_has_the_options_and_defaults_of_a_command(name):
    assert f"`{name}" in TEXTS[ROOT / "docs/commands.md"]
    options = [it for it in cli.main.commands[name].params if isinstance(it, click.Option)]
    defaults = {max(it.opts, key=len): it.default for it in options if not it.hidden}
    documented = documented_options(name)
    assert set(documented) == set(defaults)
    for flag, default in defaults.items():
        if type(default) in (int, float, str) and default != "":
            assert str(default).removesuffix(".0") in re.findall(r"\w+", documented[flag]), flag

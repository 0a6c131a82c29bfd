"""The ``python`` blocks of each page run, in order. A ``py`` block needs what a test has not."""

import re
from pathlib import Path

import dask
import pytest
from distributed import Client

from tests.adapters.helpers import loopback_cluster
from tests.common import signal
from tests.jobs.vendors import prodml

ROOT = Path(__file__).parent.parent
PAGES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE))
}


@pytest.mark.parametrize("name", PAGES)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prodml(tmp_path / "raw/a.h5", signal((40, 9)))
    names = {}
    with (
        loopback_cluster(processes=False, workers=1) as cluster,
        Client(cluster),
        dask.config.set(scheduler="threads" if name != "shards.md" else "dask.distributed"),
    ):
        for block in PAGES[name]:
            exec(block, names)
    assert "dc" in names

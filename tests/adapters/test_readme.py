"""The README's example alone, which CI also runs on the lowest zarr 3 and xarray."""

import re
from pathlib import Path

from tests.adapters.helpers import needs_zarr3, read_array
from tests.common import assert_same


@needs_zarr3
def test_the_example_stores_its_array(tmp_path, monkeypatch):
    text = (Path(__file__).parents[2] / "README.md").read_text()
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names := {})
    assert_same(read_array(tmp_path / "a.zarr"), names["x"])

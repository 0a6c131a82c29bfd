"""The README's examples of zarr and xarray alone, which CI also runs on their lowest releases."""

import re
from pathlib import Path

import pytest
import zarr

from tests.adapters.helpers import needs_zarr3, read_array
from tests.common import assert_same

TEXT = (Path(__file__).parents[2] / "README.md").read_text()
ANY_ZARR, FORMAT_3 = re.findall(r"```python\n(.*?)```", TEXT.partition("in Zarr and")[2], re.DOTALL)


@pytest.fixture
def names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(ANY_ZARR, names := {})
    return names


@pytest.mark.parametrize("path", ["a.zarr", "b.zarr/data"])
def test_the_two_calls_store_the_array_with_the_codec(names, tmp_path, path):
    assert_same(read_array(tmp_path / path), names["x"])
    assert zarr.open(path, mode="r").chunks == names["grid"]["chunks"]
    first = next(it for it in ("0.0", "c/0/0") if Path(path, it).exists())
    assert Path(path, first).read_bytes().startswith(b"\x89DAS")


@needs_zarr3
def test_the_example_of_format_3_stores_the_array(names, tmp_path):
    exec(FORMAT_3, names)
    assert_same(read_array(tmp_path / "c.zarr"), names["x"])

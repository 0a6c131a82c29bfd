import json

import numpy as np
import pytest
import xarray as xr
import zarr
from click.testing import CliRunner

import dascodecs
from dascodecs.cli import main
from tests.common import signal
from tests.jobs.helpers import read_data, read_manifest, write_hdf5


def run(*arguments):
    return CliRunner().invoke(main, ["info", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_lossy_archive_says_so(zarr_format, tmp_path):
    x = signal((500, 40), "f4")
    source = write_hdf5(tmp_path / "a.h5", x)
    for name, codec in ("lossy", dascodecs.BoundedError(0.5)), ("exact", None):
        dascodecs.repack(source, tmp_path / name, codec, zarr_format=zarr_format)
    assert 0.4 < abs(read_data(tmp_path / "lossy") - x).max() <= 0.5
    lossy, exact = run(tmp_path / "lossy").output, run(tmp_path / "exact").output
    assert "LOSSY" in lossy and "0.5" in lossy and "float32, 500 x 40" in lossy
    assert "LOSSY" not in exact and "LPCEntropy" in exact and "lossless" in exact
    report = json.loads(run(tmp_path / "lossy", "--json").output)
    (array,) = report["arrays"]
    assert (report["state"], array["lossless"], array["nbytes"]) == ("complete", False, x.nbytes)
    assert array["codec"]["max_error"] == 0.5 and array["stored_bytes"] < x.nbytes / 3


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_stores_that_xarray_and_zarr_wrote(zarr_format, tmp_path):
    codec = dascodecs.BoundedError(2)
    ds = xr.Dataset({"strain": ("time", signal(999, "f4"))}, {"time": signal(999, "f8")})
    encoding = dascodecs.encoding(ds, codec, zarr_format)
    ds.to_zarr(tmp_path, group="deep", zarr_format=zarr_format, encoding=encoding)
    for store, name in (tmp_path, "deep/strain"), (tmp_path / "deep/strain", "/"):
        output = run(store).output
        assert output.splitlines()[0] == name and output.count("LOSSY") == 1


def test_a_streams_breaks_are_found_wherever_they_fall(tmp_path):
    rows, start = [65536, 1, 200_000, 70_000], np.datetime64("2024-05-01", "ns")
    for number, count in enumerate(rows):
        first = start + np.timedelta64(sum(rows[:number]) + 5 * number, "ms")
        with dascodecs.StreamWriter(tmp_path, 1, "i1", 1000, start_time=first) as writer:
            writer.write(np.zeros((count, 1), "i1"))
    gaps = json.loads(run(tmp_path, "--json").output)["gaps"]
    assert [(it["row"], it["seconds"]) for it in gaps] == [(n, 0.005) for n in np.cumsum(rows)[:3]]
    assert read_manifest(tmp_path).stream.uneven == ((65536, 131072), (262144, 327680))


def test_the_size_of_very_many_chunks_comes_from_the_manifest(tmp_path, monkeypatch):
    with dascodecs.StreamWriter(tmp_path, 8, "i2", 1000, chunks=(16, 4)) as writer:
        writer.write(signal((100, 8)))
    on_disk = sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file())
    monkeypatch.setattr("dascodecs.jobs.info.summary._MANY_CHUNKS", 1)
    stated = json.loads(run(tmp_path, "--json").output)["stored_bytes"]
    assert stated == on_disk - (tmp_path / "data/zarr.json").stat().st_size


def test_stores_without_our_arrays(tmp_path):
    assert "not a Zarr store" in run(tmp_path).output
    group = zarr.open_group(tmp_path)
    assert "No array" in run(tmp_path).output
    group.attrs["dascodecs_state"] = "unfinished"
    assert "UNFINISHED" in run(tmp_path).output
    (tmp_path / "zarr.json").write_text("{")
    result = run(tmp_path)
    assert result.exit_code == 1 and "not valid JSON" in result.output

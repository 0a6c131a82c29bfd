import numpy as np
import pytest
import xarray as xr

import dascodecs
from tests.common import assert_same, signal
from tests.formats.vendors import optodas
from tests.jobs.helpers import recordings


@pytest.mark.parametrize("chunks", [None, {}])
def test_the_engine_opens_what_open_archive_does(chunks, raw, out):
    x = recordings(raw, 3)
    dascodecs.repack(raw, out, files_per_store=2)
    spans = {"time": ("2024-05-01T12:00:01", "1.5s"), "channel": (2, 9)}
    ds = xr.open_dataset(out, engine="dascodecs", chunks=chunks, **spans)
    assert (ds["data"].chunks is None) == (chunks is None)
    picked = ds["data"].isel(time=slice(None, None, -7), distance=[5, 0])
    assert_same(np.ascontiguousarray(picked), x[100:251, 2:10][::-7][:, [5, 0]].copy())
    xr.testing.assert_identical(ds, dascodecs.open_archive(out, **spans))


def test_it_is_lazy_and_never_gives_zeros(raw, out):
    x = recordings(raw, 1)
    dascodecs.repack(raw, out, zarr_format=2, chunks=(32, 16))
    (out / "data/0.0").unlink()
    data = xr.open_dataarray(out, engine="dascodecs")
    assert_same(data[32:].values, x[32:])
    with pytest.raises(dascodecs.DamagedStoreError):
        data.load()


def test_scaled_and_dropped(tmp_path, out):
    dascodecs.repack(optodas(tmp_path / "a.hdf5", x := signal((90, 5)), np.arange(5)), out)
    ds = xr.open_dataset(out, engine="dascodecs", scaled=True, drop_variables="distance")
    assert_same(ds["data"].values, x * np.float32(0.25))
    assert "distance" not in ds.coords

"""Unlike things are never joined, by `repack` or by `open_archive`."""

import h5py
import numpy as np
import pytest

import dascodecs
from tests.common import assert_same, signal
from tests.formats import layouts, vendors
from tests.jobs.helpers import command, read_data

DATA = signal((40, 6))
USUAL = {"scale_factor": 0.1, "units": "m/s", "data_type": "velocity", "gauge_length": 10.0}


def netcdf(folder, number, data=DATA, step=10, distance_units="m", **attributes):
    path = folder / f"{number}.nc"
    layouts.netcdf4(path, data, times=1000 * number + step * np.arange(len(data)))
    with h5py.File(path, "a") as file:
        file["strain"].attrs.update(USUAL | attributes)
        file["a"].attrs["units"], file.attrs["operator"] = distance_units, f"shift {number}"
        file.attrs["site"] = "quarry"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"scale_factor": 0.2}, "data_scale 0.2, but 0.nc has data_scale 0.1"),
        ({"add_offset": 4.0}, "data_offset 4.0, but 0.nc has data_offset 3.0"),
        ({"units": "mm/s"}, "data_units 'mm/s', but 0.nc has data_units 'm/s'"),
        ({"data_type": "strain"}, "data_type 'strain', but 0.nc has data_type 'velocity'"),
        ({"gauge_length": 5.0}, "gauge_length 5.0, but 0.nc has gauge_length 10.0"),
        ({"data": DATA[:, :5]}, "5 channels"),
        ({"data": DATA.astype("i4")}, "int32"),
        ({"step": 20}, "50 Hz"),
        ({"distance_units": "ft"}, "distances in ft"),
    ],
)
def test_a_change_is_refused_or_split_and_the_user_chooses(raw, out, change, words):
    for number in range(4):
        netcdf(raw, number, **change if number in (1, 2) else {})
    assert words in command("repack", raw, out, code=1)
    assert len(dascodecs.repack(raw, out, split=True).stores) == 3
    with pytest.raises(dascodecs.OptionError) as caught:
        dascodecs.open_archive(out)
    assert "like='0.zarr' gives 0.zarr, 3.zarr\n  like='1.zarr' gives 1.zarr: " in str(caught.value)
    assert words.partition(",")[0] in str(caught.value)
    ds = dascodecs.open_archive(out, like="3.zarr")
    assert_same(ds["data"].values, np.concatenate([DATA, DATA]))
    assert (ds.attrs["site"], "operator" in ds.attrs) == ("quarry", False)
    with pytest.raises(dascodecs.OptionError, match="like must name"):
        dascodecs.open_archive(out, like="2.zarr")


@pytest.mark.parametrize("options", [{}, {"files_per_store": 1}])
def test_noise_is_no_change_and_the_scale_stays(raw, out, options):
    netcdf(raw, 0, add_offset=0.0)
    netcdf(raw, 1, scale_factor=np.float32(0.1), add_offset=1e-17, gauge_length=10 + 1e-12)
    dascodecs.repack(raw, out, **options)
    ds = dascodecs.open_archive(out)
    assert (len(ds["time"]), ds.attrs["data_scale"], ds.attrs["gauge_length"]) == (80, 0.1, 10)


def test_a_scale_for_each_channel(raw, out):
    scales = np.arange(1.0, 7)
    netcdf(raw, 0, scale_factor=scales), netcdf(raw, 1, scale_factor=scales * (1 + 1e-9))
    dascodecs.repack(raw, out)
    assert len(read_data(out)) == 80
    netcdf(raw, 2, scale_factor=np.where(scales == 5, 9, scales))
    assert "scale_factor 9 at channel 4, but 0.nc has scale_factor 5" in command(
        "repack", raw, out, code=1
    )


def test_optodas_sensitivities(raw, out):
    for number in range(2):
        with h5py.File(vendors.optodas(raw / f"{number}.h5", DATA, np.arange(6)), "a") as file:
            file["header/sensitivities"] = [[2.0 + number]]
            file["header/time"][()] += number
    assert "sensitivities [3.0], but 0.h5 has sensitivities [2.0]" in command(
        "repack", raw, out, code=1
    )


def test_rates_that_are_measured_from_stamps_may_wander(raw, out):
    for number, step in enumerate([0.01, 0.010005]):
        seconds = vendors.NOON / vendors.SECOND + number + step * np.arange(40)
        vendors.terra15(raw / f"{number}.h5", DATA, seconds)
    dascodecs.repack(raw, out, files_per_store=1)
    assert len(dascodecs.open_archive(out)["time"]) == 80

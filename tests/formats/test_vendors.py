"""Each vendor's layout: the samples as stored, their coordinates, and the file back again."""

import struct
import sys

import dascore
import h5py
import numpy as np
import pytest
import xarray as xr

import dascodecs
from dascodecs.errors import SourceError
from dascodecs.formats import through_dascore
from dascodecs.formats.scan import Reading, scan
from tests.common import assert_same, noise, signal
from tests.formats import layouts, vendors
from tests.formats.vendors import NOON, SECOND
from tests.jobs.helpers import assert_restores, read_data, read_manifest, read_times


def kept_bytes(store):
    return sum(entry.kept.size for entry in read_manifest(store).files)


@pytest.mark.parametrize("make", [vendors.ap_sensing, vendors.tdms, vendors.optodas])
def test_30_kilohertz_does_not_drift(raw, out, make):
    more = {"channels": [0, 1]} if make is vendors.optodas else {}
    make(raw / "a.h5", signal((90001, 2)), rate=30000, **more)
    dascodecs.repack(raw, out)
    assert_same(read_times(out), NOON + (np.arange(90001) * 100000 + 1) // 3)


def test_optodas_is_not_scaled_and_keeps_uneven_channels(repack, raw, out):
    data = signal((40, 5))
    vendors.optodas(raw / "a.hdf5", data, [0, 1, 2, 50, 51])
    repack()
    ds = xr.open_zarr(out)
    assert_same(ds["data"].values, data)
    assert ds["distance"].values.tolist() == [0, 2, 4, 100, 102]
    assert ds.attrs["data_scale"] == 0.25
    assert dascodecs.open_archive(out, distance=(3, 100))["distance"].values.tolist() == [4, 100]


def test_channel_first_vendor_file(repack, raw, out):
    data = signal((40, 11))
    vendors.prodml(raw / "a.h5", data, dimensions=("locus", "time"), chunks=(4, 7))
    repack()
    assert_same(read_data(out), data)
    assert xr.open_zarr(out)["data"].attrs["units"] == "m/s"
    assert_restores(out, raw)


def test_every_array_of_a_file_is_kept(repack, raw, out):
    fast, slow = signal((80, 9)), signal((8, 9), "f4", seed=1)
    for i in range(2):
        path = vendors.prodml(raw / f"{i}.h5", fast[40 * i : 40 * i + 40], start=0.4 * i)
        times = NOON + np.arange(4 * i, 4 * i + 4) * SECOND // 10
        vendors.add_prodml_array(path, 1, slow[4 * i : 4 * i + 4], times)
    assert "/Acquisition/Raw[1]/RawData is in the group array_1" in repack().notes
    assert_same(read_data(out), fast)
    assert_same(read_data(out, group="array_1"), slow)
    second = dascodecs.open_archive(out, ("2024-05-01T12:00:00.25", None), group="array_1")
    assert_same(second["data"].values, slow[3:])
    assert_restores(out, raw)


@pytest.mark.parametrize("chunks", [None, (2, 7, 4)])
def test_febus_overlap_and_zones(repack, raw, out, chunks):
    zones = signal((5, 20, 9), "f4"), signal((5, 20, 6), "f4", seed=1)
    vendors.febus(raw / "a.h5", *zones, chunks=chunks)
    assert "10 of the 20 rows" in repack().notes[0]
    for group, blocks in zip([None, "array_1"], zones, strict=True):
        assert_same(read_data(out, group=group), np.concatenate(blocks[:, 5:15]))
    assert_same(read_times(out), NOON + (5 + np.arange(50)) * SECOND // 10)
    assert_restores(out, raw)


@pytest.mark.parametrize("vendor", ["terra15", "prodml"])
def test_unfinished_recording(repack, raw, out, vendor):
    data, times = signal((50, 5), "f4"), NOON + np.arange(50) * SECOND // 4
    data[33:] = times[33:] = 0
    if vendor == "terra15":
        vendors.terra15(raw / "a.h5", data, times / SECOND, chunks=(8, 5))
    else:
        vendors.prodml(raw / "a.h5", data, times=times)
    assert "cut short" in repack().notes[0]
    assert_same(read_data(out), data[:33])
    assert np.abs(read_times(out) - times[:33]).max() < 256
    assert_restores(out, raw)


class TestTdms:
    data = noise((700, 9), "i2")

    @pytest.mark.parametrize("interleaved", [True, False])
    def test_segments_that_end_inside_a_chunk(self, raw, out, interleaved):
        vendors.tdms(raw / "a.TDMS", *np.split(self.data, [300, 311]), interleaved=interleaved)
        dascodecs.repack(raw, out, chunks=(64, 4))
        assert_same(read_data(out), self.data)
        assert_same(read_times(out), NOON + np.arange(700) * SECOND // 100)
        assert xr.open_zarr(out)["distance"].values.tolist() == list(range(10, 28, 2))
        assert kept_bytes(out) < self.data.nbytes / 8
        assert_restores(out, raw)

    @pytest.mark.parametrize(
        ("interleaved", "lost", "rows"), [(True, 41, 27), (False, 41, 27), (True, 190, 20)]
    )
    def test_truncated(self, repack, raw, out, interleaved, lost, rows):
        segments = self.data[:20], self.data[20:30]
        path = vendors.tdms(raw / "a.tdms", *segments, interleaved=interleaved)
        path.write_bytes(path.read_bytes()[:-lost])
        assert "cut short" in repack().notes[0]
        assert_same(read_data(out), self.data[:rows])
        assert_restores(out, raw)

    @pytest.mark.parametrize("keep", [10, 28, 200])
    def test_cut_inside_its_header(self, repack, raw, keep):
        path = vendors.tdms(raw / "a.tdms", self.data)
        path.write_bytes(path.read_bytes()[:keep])
        with pytest.raises(SourceError, match=r"a\.tdms: cannot be read"):
            repack()

    def test_real_file_with_a_second_segment(self, corpus, raw, out):
        path = corpus / "vendor/iDAS005_tdms_example.626.tdms"
        data = np.ascontiguousarray(dascore.read(path)[0].data)
        more = data[:100].tobytes()
        lead_in = b"TDSm" + np.array([40, 4713, len(more), 0, 0, 0], "<u4").tobytes()
        raw.mkdir()
        (raw / "a.tdms").write_bytes(path.read_bytes() + lead_in + more)
        dascodecs.repack(raw, out, "ZigZagPFor")
        assert_same(read_data(out), np.concatenate([data, data[:100]]))
        assert set(np.diff(read_times(out))) == {10**6}
        assert_restores(out, raw)


@pytest.mark.parametrize("located", [True, False])
def test_format_that_only_dascore_reads(repack, raw, out, located, monkeypatch):
    if not located:
        monkeypatch.setattr(through_dascore, "_locate", lambda file, values: None)
    data = np.random.default_rng(0).standard_normal((60, 40), "f4")
    vendors.sintela(raw / "a.raw", data)
    repack(chunks=(32, 32))
    assert_same(read_data(out), data)
    assert_same(read_times(out), NOON + np.arange(60) * SECOND // 100)
    assert (kept_bytes(out) < data.nbytes / 8) == located
    assert_restores(out, raw)


def test_file_that_dascore_wrote(repack, raw, out):
    patch = dascore.get_example_patch(shape=(12, 50))
    raw.mkdir()
    patch.io.write(raw / "a.h5", "dasdae")
    repack()
    assert_same(read_data(out), np.ascontiguousarray(patch.data.T))
    assert_same(xr.open_zarr(out)["time"].values, patch.get_array("time"))
    assert_restores(out, raw)


def test_pickle_is_never_loaded(repack, raw, monkeypatch):
    raw.mkdir()
    dascore.get_example_patch(shape=(3, 5)).io.write(raw / "a.raw", "pickle")
    monkeypatch.setattr("pickle.load", pytest.fail)
    with pytest.raises(SourceError, match="nor of a format that DASCore knows"):
        repack()


def test_header_that_lacks_its_rate(repack, raw, out):
    with h5py.File(vendors.ap_sensing(raw / "a.h5", signal((9, 3)), 100), "a") as file:
        del file["ProcessingServer/DataRate"]
    with pytest.raises(SourceError, match=r"a\.h5: .*ProcessingServer/DataRate.*plain=True"):
        repack()
    assert_same(read_data(repack(plain=True).dest), signal((9, 3)))


def test_without_dascore(repack, raw, monkeypatch):
    vendors.sintela(raw / "a.raw", signal((20, 3), "f4"))
    monkeypatch.setitem(sys.modules, "dascore", None)
    with pytest.raises(SourceError, match=r"install dascodecs\[das\]"):
        repack()


def test_sintela_packets_keep_their_own_stamps(repack, raw, out):
    path = vendors.sintela(raw / "a.raw", signal((20, 3), "f4"))
    content = bytearray(path.read_bytes())
    struct.pack_into("<Q", content, len(content) // 2 + 20, NOON + 5 * SECOND)
    path.write_bytes(content)
    repack()
    assert_same(read_times(out), NOON + np.r_[0:10, 500:510] * SECOND // 100)


def test_uneven_coordinates_that_dascore_wrote(repack, raw, out):
    times, distances = NOON + np.r_[0:10, 500:510] * SECOND // 100, np.array([0.0, 1.0, 50.0])
    coords = {"distance": distances, "time": times.astype("M8[ns]")}
    raw.mkdir()
    patch = dascore.Patch(signal((3, 20)), coords, ("distance", "time"))
    patch.io.write(raw / "a.h5", "dasdae")
    repack()
    assert read_manifest(out).files[0].format == "DASDAE"
    assert_same(read_times(out), times)
    assert_same(xr.open_zarr(out)["distance"].values, distances)


def test_a_refusal_by_dascore_is_one_line(raw):
    with h5py.File(layouts.beside(raw / "a.h5", signal((9, 3))), "a") as file:
        file["Acquisition/StrainRate"], file["Acquisition/Time"] = signal((9, 3)), np.zeros(9)
        names = "acquisition_frequency fiber_length gauge_length sampling_interval"
        file["Acquisition/StrainRate"].attrs.update(dict.fromkeys(names.split(), 1))
        file["Acquisition/StrainRate"].attrs["spatial_resolution"] = 1
    with pytest.raises(SourceError, match=r"^[^\n]*as Uptech_H5: [^\n]*increasing.$"):
        scan(raw / "a.h5", Reading())

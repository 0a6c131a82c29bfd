"""Each real HDF5 recording, against what plain h5py reads of it, and against DASCore."""

import h5py
import numpy as np
import pytest
from numcodecs import Zstd

import dascodecs
from dascodecs.errors import SourceError
from dascodecs.formats.scan import Reading, scan
from tests.common import assert_same
from tests.jobs.helpers import assert_restores, read_manifest, write

SECOND = 10**9


def date(text):
    return int(np.datetime64(text.decode().rstrip("Z"), "ns").astype("i8"))


def prodml(file):
    raw, spacing = file["Acquisition/Raw[0]"], file["Acquisition"].attrs["SpatialSamplingInterval"]
    loci = raw.attrs["StartLocusIndex"] + np.arange(raw.attrs["NumberOfLoci"])
    return raw["RawData"][:], raw["RawDataTime"][:] * 1000, loci * float(spacing)


def ap_sensing(file):
    data, step = file["DAS"][:], SECOND // int(file["ProcessingServer/DataRate"][0])
    start, end = file["DAQ/PositionStart"][0], file["DAQ/PositionEnd"][0]
    times = date(file["Metadata/Timestamp"][0]) + step * np.arange(len(data))
    return data, times, start + (end - start) / data.shape[1] * np.arange(data.shape[1])


def optodas(file):
    data, header = file["data"][:], file["header"]
    microseconds = round(header["time"][()] * 1e6) + np.arange(len(data)) * header["dt"][()] * 1e6
    return data, microseconds.astype("i8") * 1000, header["channels"][:] * header["dx"][()]


def gdr(file):
    data, about = file["DasRawData/RawData"][:], file["DasMetadata/Interrogator/Acquisition"].attrs
    distances = np.arange(data.shape[1]) * float(about["SpatialSamplingInterval"])
    return data, file["DasRawData/DasTimeArray"][:].astype("i8"), distances


def terra15(file):
    distances = file.attrs["sensing_range_start"] + file.attrs["dx"] * np.arange(file.attrs["nx"])
    return file["data_product/data"][:], file["data_product/gps_time"][:] * 1e9, distances


def febus(file):
    source = file["fa1-20050027/Source1"]
    zone, data = source["Zone1"].attrs, source["Zone1/SR_Valencia"][:]
    seconds = source["time"][0][:, np.newaxis] + np.arange(data.shape[1]) / zone["SamplingRate"][0]
    return np.concatenate(data), seconds.ravel() * 1e9, np.arange(100) * zone["Spacing"][0]


def febus_dts(file):
    return file["Data/Temperature"][:], file["Data/Time"][:, 0] * 1e9, file["Data/Distance"][:]


def neubrex(file):
    return file["data"][:], file["stamps_unix"][:].astype("i8") * 1000, file["depth"][:]


FILES = {
    "vendor/ap_sensing_1.hdf5": ap_sensing,
    "vendor/das_example.h5": lambda file: (file["Acoustic"][:], None, None),
    "vendor/decimated_optodas.hdf5": optodas,
    "vendor/gdr_1.h5": gdr,
    "vendor/iDAS005_hdf5_example.626.h5": prodml,
    "vendor/prodml_2.0.h5": prodml,
    "vendor/terra15_v5_test_file.hdf5": terra15,
    "vendor/valencia_febus_example.h5": febus,
    "other/eq-3.mat": lambda file: (file["d1"][:].T.copy(), None, None),
    "other/febus_dts.h5": febus_dts,
    "other/neubrex_dss_forge.h5": neubrex,
}
UNKNOWN_TO_DASCORE = "vendor/das_example.h5", "other/eq-3.mat"
# Why DASCore's times are other than the file's, and by how many seconds at least.
OTHER_TIMES = {
    "vendor/terra15_v5_test_file.hdf5": ("it evens the stamps out", 1e-6),
    "vendor/valencia_febus_example.h5": ("it drops half of each block, and counts on", 4),
    "other/febus_dts.h5": ("it evens the stamps out", 0.05),
    "other/neubrex_dss_forge.h5": ("it spreads two days' surveys evenly over five", 86400),
}


def size_of(store):
    return sum(path.stat().st_size for path in store.rglob("*") if path.is_file())


@pytest.mark.parametrize("name", FILES)
def test_the_store_has_what_the_file_states(corpus, out, name):
    with h5py.File(corpus / name) as file:
        data, times, distances = FILES[name](file)
    dascodecs.repack(corpus / name, out)
    ds = dascodecs.open_archive(out)
    assert_same(ds["data"].values, data)
    if times is None:
        assert ds["time"].dtype.kind == ds["distance"].dtype.kind == "i"
    else:
        # Seconds since 1970, as float64, are 238 ns apart.
        apart = np.abs(ds["time"].values.astype("i8") - times.astype("i8")).max()
        assert apart <= (512 if times.dtype.kind == "f" else 0)
        np.testing.assert_allclose(ds["distance"], distances, rtol=1e-12, atol=1e-9)
    assert size_of(out) < len(Zstd(3).encode((corpus / name).read_bytes()))
    assert dascodecs.verify(out).problems == []


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(FILES.keys() - UNKNOWN_TO_DASCORE))
def test_dascore_agrees_or_is_known_not_to(corpus, name):
    import dascore

    (patch,), array = dascore.read(corpus / name), scan(corpus / name, Reading()).arrays[0]
    ours, theirs = array.times.read(slice(0, array.rows)), patch.get_array("time").astype("i8")
    apart = max(np.abs(ours[: len(theirs)] - theirs).max(), abs(ours[-1] - theirs[-1]))
    if name in OTHER_TIMES:
        why, seconds = OTHER_TIMES[name]
        assert apart > seconds * SECOND, why
    else:
        assert len(ours) == len(theirs) and apart < 256
    np.testing.assert_allclose(np.frombuffer(array.distances), patch.get_array("distance"), 1e-9)
    assert dascore.get_quantity(array.metadata.get("data_units")) == patch.attrs.data_units
    assert array.metadata.get("data_type", "") == patch.attrs.data_type
    assert array.metadata.get("gauge_length") == getattr(patch.attrs, "gauge_length", None)


def test_arrays_without_names_are_not_called_damaged(corpus):
    with pytest.raises(SourceError, match=r"JLD2 .* h5py \S+ cannot open .*all_files=True"):
        scan(corpus / "other/das_vader_1.jld2", Reading())


@pytest.mark.slow
def test_samples_as_text_are_not_kept_twice(corpus, raw, out):
    (path,) = (corpus / "other").glob("febg1_*.bsl")
    lines = [line for line in path.read_text().splitlines() if not line.startswith("Param;")]
    write(raw / path.name, path.read_bytes())
    assert not dascodecs.repack(raw, out).notes
    assert read_manifest(out).files[0].kept.size < 2000
    assert_restores(out, raw)
    assert_same(dascodecs.open_archive(out)["data"].values, np.array([lines], "f8"))

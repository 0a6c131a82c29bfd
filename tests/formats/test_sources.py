"""Finding the samples in a file, and refusing files that cannot be trusted."""

import h5py
import numpy as np
import pytest

import dascodecs
from dascodecs.errors import SourceError
from dascodecs.formats.scan import Reading, scan
from tests.common import assert_same, noise, signal
from tests.jobs.helpers import read_data, read_manifest, write_archive, write_hdf5


@pytest.fixture
def repack(tmp_path):
    def run(**options):
        return dascodecs.repack(tmp_path / "raw", tmp_path / "out", **options)

    return run


def test_largest_array_is_data_and_a_rival_is_kept(tmp_path, repack):
    path = write_hdf5(tmp_path / "raw/a.h5", signal((50, 8)), "deep/down/phase")
    write_hdf5(path, signal((40, 8), seed=1), "strain")
    write_hdf5(path, np.arange(50), "time")
    write_hdf5(path, np.full((100, 100), b"text"), "log")
    report = repack()
    assert_same(read_data(report.dest), signal((50, 8)))
    assert_same(read_data(report.dest, group="array_1"), signal((40, 8), seed=1))
    assert report.notes[-1] == "/strain is in the group array_1"
    assert_same(read_data(repack(dataset="strain", overwrite=True).dest), signal((40, 8), seed=1))


@pytest.mark.parametrize("told_by", ["attribute", "text", "labels", "scales", "option"])
def test_channel_first(tmp_path, repack, told_by):
    data = signal((50, 8))
    for number, part in enumerate([data[:20], data[20:]]):
        with h5py.File(write_hdf5(tmp_path / f"raw/{number}.h5", part.T), "a") as file:
            array = file["Acoustic"]
            if told_by == "attribute":
                array.attrs["Dimensions"] = np.array([b"locus", b"time"])
            elif told_by == "text":
                array.attrs["dims"] = "distance,time"
            elif told_by == "labels":
                array.dims[1].label = "Time"
            elif told_by == "scales":
                file["time"] = np.arange(len(part))
                file["time"].make_scale()
                array.dims[1].attach_scale(file["time"])
    report = repack(chunks=(16, 3), time_axis=1 if told_by == "option" else None)
    assert_same(read_data(report.dest), data)


@pytest.mark.parametrize(("shape", "joined"), [((70,), (70, 1)), ((7, 10, 5), (70, 5))])
def test_one_channel_and_blocks(tmp_path, repack, shape, joined, monkeypatch):
    monkeypatch.setattr("dascodecs.packing.planning.shapes.BLOCK_BYTES", 1)
    data = noise(shape, "f4")
    write_hdf5(tmp_path / "raw/a.h5", data)
    assert_same(read_data(repack(chunks=(16, 3)).dest), data.reshape(joined))


def test_mixed_byte_order_and_compression(tmp_path, repack):
    data = noise((400, 8), "<f4")
    write_hdf5(tmp_path / "raw/1.h5", data[:200], compression="gzip", chunks=(7, 3))
    write_hdf5(tmp_path / "raw/2.h5", data[200:].astype(">f4"))
    store = repack().dest
    assert_same(read_data(store), data)
    assert [entry.arrays[0].dtype for entry in read_manifest(store).files] == ["<f4", ">f4"]


def virtual(path):
    with h5py.File(path, "w") as file:
        layout = h5py.VirtualLayout((4, 21), "i2")
        layout[:] = h5py.VirtualSource("gone.h5", "Acoustic", (4, 21))
        file.create_virtual_dataset("Acoustic", layout)


def unknown_filter(path):
    with h5py.File(path, "w") as file:
        options = {"chunks": (4, 21), "compression": 65000, "allow_unknown_filter": True}
        array = file.create_dataset("Acoustic", (4, 21), "i2", **options)
        array.id.write_direct_chunk((0, 0), b"opaque")


def truncated(path):
    path.write_bytes(write_hdf5(path, signal((500, 21))).read_bytes()[:-100])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: path.touch(), "is empty"),
        (lambda path: path.write_text("hello"), "not an HDF5 file"),
        (lambda path: path.symlink_to("gone"), "No such file"),
        (truncated, "truncated"),
        (unknown_filter, "cannot be read"),
        (virtual, "virtual dataset"),
        (lambda path: write_hdf5(path, "only text"), "no numeric array"),
        (
            lambda path: write_hdf5(path, signal((9, 20))),
            "20 channels of int16, but part8.h5 has 21",
        ),
        (lambda path: write_hdf5(path, signal((9, 21), "u2")), "21 channels of uint16"),
    ],
)
def test_bad_file_is_named_before_anything_is_written(tmp_path, repack, make, message):
    write_archive(tmp_path / "raw")
    make(tmp_path / "raw/part99.h5")
    with pytest.raises(SourceError, match=rf"part99\.h5: .*{message}"):
        repack()
    assert not (tmp_path / "out").exists()


def test_bad_files_are_named_together(tmp_path, repack):
    (tmp_path / "raw").mkdir()
    for number in range(40):
        (tmp_path / f"raw/{number}.h5").touch()
    with pytest.raises(SourceError, match=r"(?s)40 files.*/0\.h5.*/9\.h5.*and 30 more"):
        repack()


def test_missing_dataset_offers_what_is_there(tmp_path, repack):
    write_hdf5(tmp_path / "raw/a.h5", signal((5, 3)))
    with pytest.raises(SourceError, match=r"Raw is not there .*/Acoustic, int16 \(5, 3\)"):
        repack(dataset="Raw")


def test_no_rows_at_all(tmp_path, repack):
    write_hdf5(tmp_path / "raw/a.h5", signal((0, 3)))
    with pytest.raises(SourceError, match="holds no samples"):
        repack()


def test_file_that_changes_after_the_scan(tmp_path):
    source = scan(write_hdf5(tmp_path / "a.h5", signal((5, 3))), Reading())
    write_hdf5(source.path, signal((500, 3)), "more")
    with pytest.raises(SourceError, match=r"a\.h5: changed"):
        source.arrays[0].samples.read_into(np.empty((5, 3), "i2"), 0, slice(0, 5), slice(0, 3))

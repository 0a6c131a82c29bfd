"""A file that ends in zeros is put in doubt, and one with dead channels is not.

`test_contract.py` holds every format to the first.
"""

import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest

import dascodecs
from dascodecs.formats.remarks import Code
from tests.common import signal
from tests.formats import binary_files, layouts, vendors
from tests.formats.binary_files import scanned

DATA = signal((200, 64), "i2") | 1


def zero_last(path, count):
    path.write_bytes(path.read_bytes()[:-count] + bytes(count))


def blank_parts(path, **options):
    notes = scanned(path, **options).notes
    return [note.field("what") for note in notes if note.code == Code.ZERO_TAIL]


def hdf5(path, data, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=data, **options)


MAKERS = pytest.mark.parametrize(
    ("name", "make"), [("a.npy", np.save), ("a.tdms", vendors.tdms), ("a.h5", hdf5)]
)


@MAKERS
@pytest.mark.parametrize("count", [32, 128, 5000])
def test_zeros_at_the_end_are_noted(tmp_path, name, make, count):
    make(path := tmp_path / name, DATA)
    assert not scanned(path).cut_short
    zero_last(path, count)
    assert blank_parts(path) == ["samples"] and scanned(path).cut_short


@MAKERS
def test_dead_channels_at_the_far_end_are_not_noted(tmp_path, name, make):
    make(path := tmp_path / name, DATA * (np.arange(64) < 20))
    assert path.read_bytes().endswith(bytes(80)) and not blank_parts(path)


@pytest.mark.parametrize("options", [{"chunks": (50, 16)}, {"compression": "lzf"}])
def test_zeros_in_the_last_chunk_are_noted(tmp_path, options):
    hdf5(path := tmp_path / "a.h5", DATA % 3 + 1, **{"chunks": (50, 64), **options})
    assert not blank_parts(path)
    zero_last(path, 100)
    assert blank_parts(path) == ["samples"]


def test_the_chunk_that_lies_last_need_not_be_the_last_rows(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        dataset = file.create_dataset("x", DATA.shape, DATA.dtype, chunks=(100, 64))
        for top in 100, 0:
            dataset.id.write_direct_chunk((top, 0), DATA[top : top + 100].tobytes())
    zero_last(path, 1000)
    assert blank_parts(path) == ["samples"]


def test_the_padding_of_a_chunk_is_not_noted(tmp_path):
    hdf5(path := tmp_path / "a.h5", DATA, chunks=(64, 64))
    assert path.read_bytes().endswith(bytes(1000)) and not blank_parts(path)


def test_distances_that_lie_after_the_samples_are_noted(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["x"], file["distance"] = DATA, 1.5 + np.arange(64)
    assert path.read_bytes().endswith(np.float64(64.5).tobytes())
    zero_last(path, 100)
    assert blank_parts(path) == ["distances"]


def test_the_report_shows_the_doubt_first(raw, out):
    raw.mkdir()
    binary_files.segy(raw / "a.sgy", DATA.astype("f4"))
    zero_last(raw / "a.sgy", 3000)
    assert "half copied" in dascodecs.repack(raw, out).notes[0]


@pytest.mark.parametrize("options", [[], ["--all"], ["--to", "hdf5"]])
def test_zeros_in_a_heap_of_text_do_not_hang(raw, out, options):
    """HDF5 would loop for ever, so another process tries it."""
    raw.mkdir()
    layouts.prodml(path := raw / "a.h5", DATA[:8, :6])
    with h5py.File(path, "a") as file:
        file.attrs["first"], file.attrs["second"] = "needle", "text"
    content = path.read_bytes()
    zero_last(path, len(content) - content.rindex(b"needle") - 8)
    command = [sys.executable, "-m", "dascodecs.cli", "repack", raw, out, *options]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert "a.h5" in result.stdout + result.stderr or options == ["--all"]
    assert result.returncode == (0 if options == ["--all"] else 1), result.stderr


def test_zeros_in_a_heap_do_not_hang_a_look_at_a_far_files_header(raw, out, tmp_path):
    raw.mkdir()
    layouts.prodml(path := raw / "a.h5", np.ones((2100, 1024), "i2"))
    with h5py.File(path, "a") as file:
        file.attrs["long"] = "x" * 5000  # so that the next text needs a new heap, at the end
        file.attrs["first"], file.attrs["second"] = "needle" * 700, "text"
    content = path.read_bytes()
    assert len(content) > content.rindex(b"needle") > 4 << 20
    zero_last(path, len(content) - content.rindex(b"needle") - 8)
    with zipfile.ZipFile(tmp_path / "raw.zip", "w") as archive:
        archive.write(path, "a.h5")
    command = [sys.executable, "-m", "dascodecs.cli", "repack", tmp_path / "raw.zip", out]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 1 and "half copied" in result.stderr

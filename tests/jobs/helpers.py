"""Small archives to repack."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import xarray as xr
from click.testing import CliRunner

import dascodecs
from dascodecs.archive.records import manifest_io
from dascodecs.cli import main
from dascodecs.storage import locate
from tests.adapters.helpers import files_in
from tests.common import signal
from tests.formats.vendors import prodml

# Eight chunks to a shard, and five shards for six recordings.
SMALL = {"chunks": (32, 8), "shards": (128, 16), "codec": "ZigZagPFor"}


def write_hdf5(path, data, name="Acoustic", attrs=(), **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "a") as file:
        file.create_dataset(name, data=data, **options).attrs.update(attrs)
    return path


def write_archive(folder, lengths=(37, 5, 0, 64, 1, 23), channels=21):
    """Write files of uneven length, numbered across 9 and 10, and return their joined rows."""
    data = signal((sum(lengths), channels))
    for number, part in enumerate(np.split(data, np.cumsum(lengths)[:-1]), start=8):
        write_hdf5(folder / f"part{number}.h5", part)
    return data


def read_data(store, **options):
    return xr.open_zarr(store, chunks=None, **options)["data"].values


def read_times(store):
    return xr.open_zarr(store, chunks=None)["time"].values.astype("i8")


def read_manifest(store):
    return manifest_io.read(locate(store))


def write_manifest(store, manifest):
    manifest_io.write(locate(store), manifest)


def assert_restores(store, raw):
    """The store verifies, and gives back every file in `raw` byte for byte."""
    report = dascodecs.verify(store, sources=raw)
    assert (report.problems, report.lacking) == ([], {})
    back = raw.with_name("restored")
    assert {file.promise for file in dascodecs.restore(store, back, overwrite=True)} == {"bytes"}
    assert files_in(back) == files_in(raw)


def recording(path, second, rows=100, dtype="i2", **options):
    """A PRODML file of 16 channels at 100 Hz. With more `rows` it is the same file, grown."""
    return prodml(path, signal((1000, 16), dtype, seed=second)[:rows], second, **options)


def recordings(folder, count):
    """f0.h5, f1.h5 and so on, of a second each and end to end. Returns their samples."""
    for second in range(count):
        recording(folder / f"f{second}.h5", second)
    return np.concatenate([signal((1000, 16), seed=second)[:100] for second in range(count)])


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def flip(path, at=None):
    """Flip a bit, by default in the middle, and leave the time alone as a failing disk does."""
    status, content = path.stat(), bytearray(path.read_bytes())
    content[len(content) // 2 if at is None else at] ^= 4
    path.write_bytes(content)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def flip_chunk(shard, number, chunks=8):
    """Damage one of the chunks of a shard."""
    index = np.frombuffer(shard.read_bytes()[-16 * chunks - 4 : -4], "<u8").reshape(-1, 2)
    flip(shard, int(index[number, 0] + index[number, 1] // 2))


def restored(store, **options):
    """The files that restore gives, whatever else it fails to."""
    with tempfile.TemporaryDirectory() as folder:
        with suppress(dascodecs.StoreError):
            dascodecs.restore(store, folder, **options)
        return files_in(Path(folder))


def command(*words, code=0):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output

"""Add the golden stores and files that do not exist yet: `python -m tests.golden.make_stores`.

Like a golden frame, none is ever replaced. What is recorded of each comes from the arrays and
files that went in, never from reading it back.
"""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest

import dascodecs
import dascodecs.hdf5
from dascodecs.archive.records import manifest_io, members
from dascodecs.storage import Folder
from tests.common import signal
from tests.formats import binary_files, vendors
from tests.formats.vendors import NOON, SECOND
from tests.golden import manifest
from tests.golden.manifest import STORES, describe, sha256
from tests.jobs.helpers import read_manifest

CHUNKS = (16, 8)


def _coordinates(data, times, distances):
    arrays = {"data": data, "time": times.astype("M8[ns]"), "distance": distances}
    return {name: describe(array) for name, array in arrays.items()}


def _repacked(path, write_files, packed=None, **options):
    """`packed` gives the dataset of each file that compresses its samples."""
    with tempfile.TemporaryDirectory() as folder:
        raw = Path(folder)
        groups = write_files(raw)
        dascodecs.repack(raw, path, chunks=CHUNKS, **options)
        files = {file.name: {"sha256": sha256(file)} for file in sorted(raw.iterdir())}
        for name, dataset in (packed or {}).items():
            with h5py.File(raw / name) as file:
                files[name] = {"dataset": dataset, "values": describe(file[dataset][...])}
    _hide_root(path)
    return {"groups": groups, "files": files}


def _hide_root(path):
    for store in list(path.glob("*.zarr")) or [path]:
        manifest_io.rewrite(Folder(store), replace(read_manifest(store), root="/data/raw"))


def _grown(path, **options):
    """Two jobs with both hashes: a recording and a log that grow, a link, and a page of files."""
    data = signal((90, 12), seed=5)
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(manifest_io, "PAGE_FILES", 4)
        patch.setattr(members, "PAGE_MEMBERS", 2)
        raw, options = Path(folder), options | {"chunks": CHUNKS, "all_files": True}
        vendors.prodml(raw / "a.h5", data[:20]), vendors.prodml(raw / "b.h5", data[20:30], 0.2)
        (raw / "run.log").write_text("started")
        dascodecs.repack(raw, path, "FastLPC", **options)
        vendors.prodml(raw / "b.h5", data[20:50], 0.2), vendors.prodml(raw / "c.h5", data[50:], 0.5)
        (raw / "run.log").write_text("started, stopped")
        (raw / "latest.h5").symlink_to("c.h5")
        dascodecs.repack(raw, path, digest="blake3", **options)
        files = {file.name: {"sha256": sha256(file)} for file in sorted(raw.iterdir())}
        _hide_root(path)
    group = _coordinates(data, NOON + np.arange(90) * SECOND // 100, 2.0 * np.arange(12))
    return {"folder" if "files_per_store" in options else "groups": {"": group}, "files": files}


def _coded(raw, write, dtype):
    """Samples that the kept object masks, since the file does not hold them plainly."""
    data = signal((300, 3), dtype, seed=6)
    write(raw / ("a.sgy" if dtype == "f4" else "a.mseed"), data)
    return {"": {"data": describe(data)}}


def _prodml(raw):
    """Contiguous, chunked and channel-first, and compressed; a gap; and a second array."""
    data, other = signal((70, 12)), signal((20, 12), "f4", seed=1)
    times = NOON + (np.arange(70) + 500 * (np.arange(70) >= 45)) * SECOND // 100
    vendors.prodml(raw / "a.h5", data[:20], times=times[:20])
    vendors.add_prodml_array(raw / "a.h5", 1, other, times[:20])
    across = {"dimensions": ("locus", "time"), "chunks": (5, 10)}
    vendors.prodml(raw / "b.h5", data[20:45], times=times[20:45], **across)
    vendors.prodml(raw / "c.h5", data[45:], times=times[45:], compression="gzip", chunks=(10, 7))
    places = 2.0 * np.arange(12)
    return {
        "": _coordinates(data, times, places),
        "array_1": _coordinates(other, times[:20], places),
    }


def _tdms(raw):
    data = signal((40, 10), seed=2)
    vendors.tdms(raw / "a.tdms", data[:17], data[17:], interleaved=False)
    times = NOON + np.arange(40) * SECOND // 100
    return {"": _coordinates(data, times, 10 + 2.0 * np.arange(10))}


def _febus(raw):
    """Compressed blocks, half of each being overlap."""
    blocks = signal((3, 20, 9), "f4", seed=3)
    vendors.febus(raw / "a.h5", blocks, chunks=(2, 8, 4), compression="gzip")
    times = NOON + np.arange(5, 35) * SECOND // 10
    return {"": _coordinates(blocks[:, 5:15].reshape(30, 9), times, 100 + 2.0 * np.arange(9))}


def _streamed(path, dtype, zarr_format):
    data = signal((45, 12), dtype, seed=4)
    times = NOON + (np.arange(45) + 1000 * (np.arange(45) >= 30)) * SECOND // 500
    places = 1.5 * np.arange(12)
    options = {"chunks": CHUNKS, "zarr_format": zarr_format, "distance": places}
    with dascodecs.StreamWriter(path, 12, dtype, 500, **options) as writer:
        writer.write(data[:30], times[0].astype("M8[ns]"))
        writer.write(data[30:], times[30].astype("M8[ns]"))
    return {"groups": {"": _coordinates(data, times, places)}}


def _filtered(path):
    cases = {
        "zigzag": (dascodecs.ZigZagPFor(), "i2", {}),
        "entropy": (dascodecs.LPCEntropy(), "f4", {}),
        "mark": (dascodecs.LPCMark(), ">i4", {}),
        "xor": (dascodecs.XORLeadingZero(), "f8", {}),
        "shuffled": (dascodecs.LPCEntropy(), "i2", {"shuffle": True, "fletcher32": True}),
        "scaled": (dascodecs.ZigZagPFor(), "i4", {"scaleoffset": 0}),
    }
    datasets = {}
    with h5py.File(path, "w") as file:
        for seed, (name, (codec, dtype, options)) in enumerate(cases.items()):
            x = signal((50, 24), dtype, seed=seed) + (1000 if name == "xor" else 0)
            options |= dascodecs.hdf5.filter_options(codec)
            file.create_dataset(name, data=x.astype(dtype), chunks=(32, 24), **options)
            datasets[name] = describe(x.astype(dtype))
    return {"datasets": datasets}


CASES = {
    "v1-repacked-prodml.zarr": partial(
        _repacked,
        write_files=_prodml,
        packed={"c.h5": "Acquisition/Raw[0]/RawData"},
        shards=(32, 16),
    ),
    "v1-repacked-tdms.zarr": partial(
        _repacked, write_files=_tdms, codec="ZigZagPFor", zarr_format=2
    ),
    "v1-repacked-febus.zarr": partial(
        _repacked,
        write_files=_febus,
        packed={"a.h5": "fa1/Source1/Zone1/StrainRate"},
        shards=(32, 16),
        layout="dense",
    ),
    "v1-streamed-3.zarr": partial(_streamed, dtype="i2", zarr_format=3),
    "v1-streamed-2.zarr": partial(_streamed, dtype="f4", zarr_format=2),
    "v1-filter.h5": _filtered,
    "v2-repacked-grown.zarr": partial(_grown, shards=(32, 16)),
    "v2-folder": partial(_grown, files_per_store=3, zarr_format=2),
    "v2-repacked-ibm.zarr": partial(
        _repacked,
        write_files=partial(_coded, write=binary_files.ibm_segy, dtype="f4"),
        shards=(320, 8),
    ),
    "v2-repacked-steim.zarr": partial(
        _repacked,
        write_files=partial(_coded, write=binary_files.mseed, dtype="i4"),
        shards=(320, 8),
    ),
    "v2-streamed-3.zarr": partial(_streamed, dtype="i2", zarr_format=3),
}


def main():
    STORES.mkdir(exist_ok=True)
    entries = manifest.read(STORES) if (STORES / "manifest.json").exists() else {}
    for name in CASES.keys() - entries.keys():
        if (STORES / name).exists():
            raise FileExistsError(f"{name} is there already, and is never replaced")
        entries[name] = CASES[name](STORES / name)
        manifest.write(entries, STORES)
        print(f"added {name}")


if __name__ == "__main__":
    main()

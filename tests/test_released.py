"""What each release wrote and named, read in place from the folder DASCODECS_RELEASED."""

import hashlib
import importlib
import inspect
import json
import os
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

import dascodecs
import dascodecs.hdf5
from dascodecs.cli import main
from tests.common import assert_same, signal
from tests.jobs.helpers import recordings

FOLDER = os.environ.get("DASCODECS_RELEASED")
RELEASES = sorted(Path(FOLDER).iterdir()) if FOLDER else []
ORIGINALS = {
    "febus.zarr": "valencia_febus_example.h5",
    "gdr.zarr": "gdr_1.h5",
    "tdms.zarr": "iDAS005_tdms_example.626.tdms",
}


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


def recorded(release, pattern):
    digests = json.loads((release / "sha256.json").read_text())
    found = {name: digest for name, digest in digests.items() if re.search(pattern, name)}
    assert found
    return found


def sha256(*arrays):
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def writable_copy(store, folder):
    copy = shutil.copytree(store, folder / store.name, copy_function=shutil.copyfile)
    for path in [copy, *copy.rglob("*")]:
        path.chmod(0o755)
    return copy


def resolve(name):
    parts = name.split(".")
    modules = len(parts) - 1 if parts[0] in ("jobs", "hdf5") else 0
    found = importlib.import_module(".".join(["dascodecs", *parts[:modules]]))
    for part in parts[modules:]:
        found = getattr(found, part)
    return found


def keys_of(value, path=""):
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else (("[]", item) for item in value)
        for key, item in items:
            yield f"{path}.{key}"
            yield from keys_of(item, f"{path}.{key}")


def test_every_name_is_still_there(release):
    info = CliRunner().invoke(main, ["info", "--json", str(release / "tdms.zarr")])
    info_keys = set(keys_of(json.loads(info.stdout)))
    for line in (release / "interface.txt").read_text().splitlines():
        if match := re.fullmatch(r"\$ (\w+) (\S+)", line):
            assert any(match[2] in option.opts for option in main.commands[match[1]].params), line
        elif line.startswith("info --json "):
            assert line.split()[-1] in info_keys, line
        elif match := re.fullmatch(r"(.*)\((?:(\d+):)?(\w+)\)", line):
            parameters = list(inspect.signature(resolve(match[1])).parameters)
            assert match[3] in parameters, line
            assert match[2] is None or parameters[int(match[2])] == match[3], line
        else:
            resolve(line)


def test_frames(release):
    for name, digest in recorded(release, "^frames/").items():
        assert sha256(dascodecs.decode((release / name).read_bytes())) == digest, name


def test_hdf5_file(release):
    for name, digest in recorded(release, r"\.h5$").items():
        with h5py.File(release / name) as file:
            assert sha256(*(dataset[...] for dataset in file.values())) == digest


def test_stores(release):
    for name, digest in recorded(release, r"\.zarr$").items():
        ds = dascodecs.open_archive(release / name)
        assert sha256(*(ds[key].values for key in ("data", "time", "distance"))) == digest, name
        assert dascodecs.verify(release / name).problems == []


@pytest.mark.parametrize("name", ORIGINALS)
def test_restore(release, corpus, name, tmp_path):
    (file,) = dascodecs.restore(release / name, tmp_path)
    assert (tmp_path / file.name).read_bytes() == (corpus / "vendor" / ORIGINALS[name]).read_bytes()


@pytest.mark.parametrize("name", ORIGINALS)
def test_repair_from_a_file_that_is_read_differently(release, corpus, name, tmp_path):
    store = writable_copy(release / name, tmp_path)
    next(path for path in store.glob("data/**/*0") if path.is_file()).unlink()
    assert dascodecs.repair(store, corpus / "vendor").problems == ()
    ds = dascodecs.open_archive(store)
    found = sha256(*(ds[key].values for key in ("data", "time", "distance")))
    assert found == recorded(release, name)[name]


def test_a_repacked_store_grows(release, corpus, tmp_path):
    store = writable_copy(release / "gdr.zarr", tmp_path)
    before = dascodecs.open_archive(store).load()
    later = shutil.copyfile(corpus / "vendor/gdr_1.h5", tmp_path / "later.h5")
    with h5py.File(later, "r+") as file:
        file["DasRawData/DasTimeArray"][...] += 3600 * 10**9
        rows, times = file["DasRawData/RawData"][...], file["DasRawData/DasTimeArray"][...]
    dascodecs.repack(later, store)
    after = dascodecs.open_archive(store)
    assert_same(after["data"].values, np.concatenate([before["data"].values, rows]))
    assert_same(after["time"].values, np.concatenate([before["time"], times.astype("M8[ns]")]))
    back = [tmp_path / "back" / file.name for file in dascodecs.restore(store, tmp_path / "back")]
    assert {path.read_bytes() for path in back} == {
        path.read_bytes() for path in (later, corpus / "vendor/gdr_1.h5")
    }
    assert dascodecs.verify(store).problems == []


def test_a_streamed_store_grows(release, tmp_path):
    store = writable_copy(release / "stream.zarr", tmp_path)
    before = dascodecs.open_archive(store).load()
    old, rate = before["data"].values, before.attrs["sample_rate"]
    with dascodecs.StreamWriter(store, old.shape[1], old.dtype, rate) as writer:
        writer.write(rows := signal((300, old.shape[1]), old.dtype))
    after = dascodecs.open_archive(store)
    assert_same(after["data"].values, np.concatenate([old, rows]))
    assert_same(after["time"].values[: len(old)], before["time"].values)
    assert dascodecs.verify(store).problems == []


def test_every_key_of_a_report_is_still_there(release, corpus, tmp_path):
    if not (release / "report_keys.txt").exists():
        pytest.skip("this release had no reports")
    raw, store = corpus / "vendor" / ORIGINALS["tdms.zarr"], tmp_path / "all.zarr"
    commands = {
        "compare": [raw],
        "repack": [raw, store],
        "verify": [store, "--sources", raw],
        "restore": [store, tmp_path / "back"],
        "repair": [store],
        "cut": [store, tmp_path / "cut.nc"],
    }
    found = set()
    for name, words in commands.items():
        result = CliRunner().invoke(main, [name, *map(str, words), "--json"])
        found |= {f"{name} --json {key}" for key in keys_of(json.loads(result.stdout))}
    assert set((release / "report_keys.txt").read_text().splitlines()) - found == set()


def test_a_folder_of_stores(release, corpus, tmp_path):
    if not (release / "folder").exists():
        pytest.skip("this release recorded no folder")
    report = dascodecs.verify(release / "folder")
    assert (report.stores, report.problems, report.notes) == (3, [], [])
    files = dascodecs.restore(release / "folder", tmp_path / "back")
    assert len(files) == 3
    for name in "etna_9n_3chan_10s.mseed", "small_channel_patch.sgy":
        assert (tmp_path / "back" / name).read_bytes() == (corpus / "other" / name).read_bytes()

    folder = writable_copy(release / "folder", tmp_path)
    recordings(tmp_path / "raw", 1)
    assert dascodecs.repack(tmp_path / "raw", folder, split=True).troubles == ()
    assert dascodecs.verify(folder, sources=[tmp_path / "raw", tmp_path / "back"]).ok
    shutil.rmtree(folder / "small_channel_patch.zarr")
    assert not dascodecs.verify(folder).ok

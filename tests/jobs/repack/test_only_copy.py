"""No option and no append costs what is nowhere else."""

import shutil
from contextlib import suppress

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

import dascodecs
from dascodecs.storage import Folder
from tests.adapters.helpers import every_format, files_in, needs_zarr3
from tests.common import assert_same, signal
from tests.jobs.helpers import (
    SMALL,
    assert_restores,
    command,
    flip_chunk,
    read_manifest,
    recording,
    recordings,
    restored,
    write,
    write_hdf5,
)

PATTERNS = pytest.mark.parametrize("options", [{}, {"files_per_store": 2}])


def beside(out):
    return sorted(path for path in out.parent.iterdir() if path != out)


@PATTERNS
def test_overwrite_keeps_the_old_store_only_if_it_holds_more(raw, out, options):
    recordings(raw, 3)
    old = files_in(raw)
    dascodecs.repack(raw, out, **options)
    assert dascodecs.repack(raw, out, "LPCMark", overwrite=True, **options).replaced == ()
    assert beside(out) == []
    shutil.rmtree(raw), recording(raw / "f0.h5", 50)
    text = command(
        "repack", raw, out, "--overwrite", *(f"--files-per-store={n}" for n in options.values())
    )
    (kept,) = beside(out)
    assert f"kept as {kept}" in text and kept.name.startswith(f"{out.name}.replaced-")
    assert dascodecs.verify(kept) and restored(kept) == old
    assert_restores(out, raw)


@pytest.mark.parametrize("extra", ["attribute", "file", "lossy", "stream", "damage"])
def test_what_else_an_old_store_may_hold(raw, out, extra):
    recording(raw / "a.h5", 0, dtype="f4")
    if extra == "stream":
        dascodecs.StreamWriter(out, 4, "i2", 100).close()
    else:
        dascodecs.repack(raw, out)
    if extra == "attribute":
        zarr.open_group(str(out)).attrs["tap_test"] = 7
    elif extra == "file":
        write(out / "data/notes.txt", b"mine")
    elif extra == "damage":
        shutil.rmtree(out / "archive")
    before, codec = files_in(out), dascodecs.BoundedError(3) if extra == "lossy" else None
    (kept,) = dascodecs.repack(raw, out, codec, overwrite=True).replaced
    assert files_in(kept) == before


def test_failed_overwrite_leaves_the_old_store_and_is_resumed(raw, out):
    recordings(raw, 3)
    before = files_in(dascodecs.repack(raw, out).dest)

    def interrupt(stage, done, total):
        if stage == "write" and done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dascodecs.repack(raw, out, overwrite=True, progress=interrupt, **SMALL)
    assert files_in(out) == before
    dascodecs.repack(raw, out, overwrite=True, **SMALL)
    assert beside(out) == [] and read_manifest(out).tracks[0].chunks == SMALL["chunks"]


@PATTERNS
def test_overwrite_behind_a_url(raw, tmp_path, options):
    recordings(raw, 2)
    url, old = f"local://{tmp_path}/all.zarr", files_in(raw)
    dascodecs.repack(raw, url, **options)
    (raw / "f0.h5").unlink()
    (kept,) = dascodecs.repack(raw, url, overwrite=True, **options).replaced
    assert (restored(kept), restored(url)) == (old, files_in(raw))


def test_lossy_codec_is_not_inherited(raw, out):
    recording(raw / "f0.h5", 0, dtype="f4")
    dascodecs.repack(raw, out, dascodecs.BoundedError(3), files_per_store=5)
    recording(raw / "f1.h5", 1, dtype="f4")
    dascodecs.repack(raw, out, files_per_store=5)
    assert restored(out) == files_in(raw) and dascodecs.verify(out, sources=raw)


@needs_zarr3
@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at .* is not recognized")
@every_format
@pytest.mark.parametrize("streamed", [False, True])
def test_append_keeps_what_a_user_has_added(raw, out, zarr_format, streamed):
    def append(second):
        if streamed:
            with dascodecs.StreamWriter(out, 16, "i2", 100, zarr_format=zarr_format) as writer:
                return writer.write(signal((100, 16)))
        with h5py.File(recording(raw / f"{second}.h5", second), "a") as file:
            file.attrs["number"] = second
        dascodecs.repack(raw, out, zarr_format=zarr_format)

    append(0)
    group, latitude = zarr.open_group(out, use_consolidated=False), np.linspace(50, 51, 16)
    group.attrs["tap_test"], group["data"].attrs["gain"] = "manhole", float("inf")
    for name, values, along in ("latitude", latitude, "distance"), ("wind", np.ones(100), "time"):
        names = {"dimension_names": [along]} if zarr_format == 3 else {}
        group.create_array(name, data=values, attributes={"_ARRAY_DIMENSIONS": [along]}, **names)
    with pytest.warns(UserWarning, match="wind runs along time"):
        append(1)
    ds = xr.open_zarr(out)
    assert (ds.attrs["tap_test"], ds["data"].attrs["gain"]) == ("manhole", np.inf)
    assert "number" not in ds.attrs and ds.sizes["time"] == 200
    assert_same(ds["latitude"].values, latitude)
    assert zarr.open_array(out / "wind")[:].sum() == 100 and dascodecs.verify(out).problems == []


@pytest.mark.parametrize("stopped", [False, True])
@pytest.mark.parametrize("key", ["data/c/0/0", "time/c/0"])
def test_append_does_not_bless_a_stale_object(raw, out, key, stopped):
    options = SMALL | {"chunks": (256, 8), "shards": (512, 16)}
    recordings(raw, 3)
    stale = (dascodecs.repack(raw, out, end=0, **options).dest / key).read_bytes()
    dascodecs.repack(raw, out, end=1)
    if stopped:
        root = out / "zarr.json"
        root.write_text(root.read_text().replace('"complete"', '"unfinished"'))
    write(out / key, stale)
    before = files_in(out)
    with pytest.raises(dascodecs.DamagedStoreError, match="repair") as caught:
        dascodecs.repack(raw, out)
    assert files_in(out) == before and "overwrite" not in str(caught.value).replace(str(out), "")
    dascodecs.repair(out, raw)
    dascodecs.repack(raw, out)
    assert_restores(out, raw)


def test_folder_goes_on_past_a_damaged_store(raw, out):
    recordings(raw, 2)
    dascodecs.repack(raw, out, files_per_store=5, end=0, **SMALL)
    flip_chunk(out / "f0.zarr/data/c/0/0", 6)
    assert "DAMAGED" in command("repack", raw, out, "--files-per-store", 5)
    assert list(restored(out)) == ["f1.h5"]


def test_overwrite_keeps_times_that_only_the_old_store_has(raw, out):
    write_hdf5(raw / "a.h5", signal((5, 3)))
    dascodecs.repack(raw, out, sample_rate=1)
    assert dascodecs.repack(raw, out, sample_rate=1, overwrite=True).replaced == ()
    others = [{"sample_rate": 2}, {"sample_rate": 2, "start_time": "2024-05-01"}, {}]
    for kept, options in enumerate(others, start=1):
        assert len(dascodecs.repack(raw, out, overwrite=True, **options).replaced) == kept


def test_users_own_files_among_a_folders_list(raw, out):
    recordings(raw, 1)
    write(raw / "members/crew.txt", b"mine"), write(out / "members/crew.txt", b"mine")
    dascodecs.repack(raw, out, split=True)
    (kept,) = dascodecs.repack(raw, out, split=True, overwrite=True).replaced
    assert (kept / "members/crew.txt").exists()
    assert dascodecs.repack(raw, raw, split=True).ignored == (raw / "members/crew.txt",)


def test_overwrite_counts_files_of_one_name_and_content(raw, out):
    recordings(raw, 1)
    write(raw / "1/a.ini", b"gain"), write(raw / "2/a.ini", b"gain")
    dascodecs.repack(raw, out, all_files=True)
    shutil.rmtree(raw / "1")
    (kept,) = dascodecs.repack(raw, out, all_files=True, overwrite=True).replaced
    assert "1/a.ini" in restored(kept)


@PATTERNS
@pytest.mark.parametrize("moves", range(4))
def test_overwrite_that_stops_between_its_moves(raw, out, options, moves, monkeypatch):
    recordings(raw, 3)
    old, made, move = files_in(raw), [], Folder.move_to
    dascodecs.repack(raw, out, **options)
    (raw / "f0.h5").unlink()

    def mortal(*arguments):
        if len(made) == moves:
            raise KeyboardInterrupt
        made.append(move(*arguments))

    with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(Folder, "move_to", mortal)
        dascodecs.repack(raw, out, overwrite=True, **options)
    (kept,) = dascodecs.repack(raw, out, overwrite=True, **options).replaced
    assert dascodecs.verify(kept) and restored(kept) == old and beside(out) == [kept]
    assert_restores(out, raw)


def test_attribute_that_a_user_corrects_or_gives_again(raw, out):
    def append(second, **attributes):
        with h5py.File(recording(raw / f"{second}.h5", second), "a") as file:
            file.attrs.update(attributes, site="north")
        dascodecs.repack(raw, out)

    append(0, operator="ann"), append(1, operator="bo")
    zarr.open_group(str(out)).attrs.update(operator="ann", site="south")
    with pytest.warns(UserWarning, match="your 'south' is in edited_site"):
        append(2)
    found = dascodecs.open_archive(out).attrs
    assert (found["operator"], found["site"], found["edited_site"]) == ("ann", "north", "south")


@PATTERNS
@pytest.mark.parametrize("is_source", [False, True])
def test_overwrite_leaves_a_users_folder_named_incoming(raw, out, options, is_source):
    incoming = out.with_name(f"{out.name}.incoming")
    recordings(raw, 2), recordings(incoming, 2)
    dascodecs.repack(raw, out, **options)
    before = files_in(incoming)
    dascodecs.repack(incoming if is_source else raw, out, overwrite=True, **options)
    assert files_in(incoming) == before and beside(out) == [incoming]
    assert_restores(out, incoming if is_source else raw)

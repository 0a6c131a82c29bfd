"""Sources behind a URL."""

import os
import shutil
import zipfile
from urllib.parse import quote

import numpy as np
import pytest

import dascodecs
from dascodecs.sources.source_file import SourceFile
from tests.adapters.helpers import files_in
from tests.common import assert_same, signal
from tests.formats import vendors
from tests.jobs.helpers import (
    SMALL,
    command,
    flip,
    read_data,
    read_manifest,
    recording,
    recordings,
    restored,
    write,
    write_archive,
)

pytestmark = pytest.mark.usefixtures("scratch")


@pytest.fixture
def url(web, raw):
    return f"{web.url}/{quote(raw.name)}"


@pytest.fixture
def fetched(monkeypatch):
    """The name of each file that is fetched whole."""
    names, fetch = [], SourceFile.fetch

    def noted(file, copy):
        names.append(file.path.name)
        return fetch(file, copy)

    monkeypatch.setattr(SourceFile, "fetch", noted)
    return names


def test_files_keep_their_order_and_names_and_few_are_on_disk(web, url, raw, out, scratch):
    for second in range(12):
        recording(raw / f"day {second % 2}" / f"{99 - second}.h5", second)
    write(raw / "notes.txt", b"hello")
    counts = []
    web.fault = lambda path: counts.append(sum(len(names) for *_, names in os.walk(scratch)))
    report = dascodecs.repack(url, out, all_files=True, **SMALL)
    assert 0 < max(counts) <= 8
    assert (len(report.sources), report.left_out) == (12, ())
    rows = [signal((1000, 16), seed=second)[:100] for second in range(12)]
    assert_same(read_data(out), np.concatenate(rows))
    assert restored(out) == files_in(raw)
    assert "scratch" not in repr(read_manifest(out)).replace(str(out.parent), "")
    assert dascodecs.verify(out, sources=url).ok
    assert dascodecs.verify(out, sources=raw).ok


def test_a_job_resumes_and_an_unreachable_file_is_an_error(web, url, raw, out, fetched):
    data = recordings(raw, 10)

    def fail_later(stage, done, total):
        if stage == "write":
            web.fault = lambda path: 503 if path.endswith("f6.h5") else None

    with pytest.raises(dascodecs.StoreError, match=r"f6\.h5"):
        dascodecs.repack(url, out, progress=fail_later, skip_bad=True, all_files=True, **SMALL)
    assert len(read_data(out)) == 400
    web.fault = lambda path: None
    fetched.clear()
    assert len(dascodecs.repack(url, out).already) == 4
    assert set(fetched) == {f"f{n}.h5" for n in range(4, 10)}
    assert_same(read_data(out), data)
    fetched.clear()
    assert "Nothing new" in command("repack", url, out)
    assert fetched == []


@pytest.mark.parametrize("status", [403, 404, 500])
def test_a_listed_file_is_never_taken_for_absent(web, url, raw, out, status):
    recordings(raw, 2)
    dascodecs.repack(url, out, end=0)
    web.fault = lambda path: status if "f1.h5" in path else None
    assert "f1.h5" in command("repack", url, out, code=1)
    assert "f1.h5" in command("verify", out, "--sources", url, code=1)


def test_a_large_file_is_fetched_once(web, url, raw, out, fetched):
    data = signal((1100, 2000))
    for second in range(6):
        vendors.prodml(raw / f"{9 - second}.h5", data + second, 11 * second, chunks=(100, 500))
    dascodecs.repack(url, out, "ZigZagPFor")
    assert sorted(fetched) == sorted(path.name for path in raw.iterdir())
    assert_same(read_data(out)[::1100], np.stack([data[0] + second for second in range(6)]))


def test_single_files_need_no_listing(web, url, raw, out):
    data, web.listing = recordings(raw, 2), False
    dascodecs.repack([f"{url}/f1.h5?token=secret", f"{url}/f0.h5"], out)
    assert_same(read_data(out), data)
    assert "secret" not in repr(read_manifest(out))
    assert restored(out) == files_in(raw)
    assert "cannot list" in command("repack", url, out, code=1)


def test_a_bad_file_is_named_by_its_url(url, raw, out):
    data = recordings(raw, 2)
    write(raw / "bad.h5", b"no recording")
    assert f"{url.rpartition('/')[0]}/{raw.name}/bad.h5: " in command("repack", url, out, code=1)
    report = dascodecs.repack(url, out, skip_bad=True)
    assert [path.name for path in (*report.skipped, *report.left_out)] == ["bad.h5"] * 2
    assert "bad.h5: is in no store" in command("verify", out, "--sources", url, code=1)
    assert "scratch" not in str(dascodecs.repack(url, out, all_files=True).kept.values())
    assert_same(read_data(out), data)
    assert restored(out) == files_in(raw)


def test_the_users_clock_runs_on_through_batches(url, raw, out):
    data = write_archive(raw)
    dascodecs.repack(url, out, sample_rate=10, **SMALL)
    ds = dascodecs.open_archive(out)
    assert_same(ds["data"].values, data)
    assert np.array_equal(ds["time"].values.astype("i8"), np.arange(len(data)) * 10**8)


def test_verify_reads_the_bytes_and_repair_mends_from_them(url, raw, out):
    recordings(raw, 7)
    dascodecs.repack(url, out, **SMALL)
    whole = files_in(out)
    shutil.rmtree(out / "data/c")
    shutil.rmtree(out / "time/c")
    (out / "archive/files/2").unlink()
    command("repair", out, "--from", url)
    assert files_in(out) == whole
    flip(raw / "f3.h5")
    assert [path.name for path in dascodecs.verify(out, sources=url).lacking] == ["f3.h5"]


def test_a_zip_file_and_its_times(raw, out, tmp_path):
    data = recordings(raw, 3)
    with zipfile.ZipFile(tmp_path / "day.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in raw.iterdir():
            os.utime(path, (1_700_000_000,) * 2)
            archive.write(path, path.name)
    dascodecs.repack(tmp_path / "day.zip", out)
    assert_same(read_data(out), data)
    assert {entry.modified_ns for entry in read_manifest(out).files} == {1_700_000_000 * 10**9}
    assert dascodecs.verify(out, sources=tmp_path / "day.zip").ok


def test_any_file_system_and_overwrite(raw, out):
    data = recordings(raw, 5)
    for codec in "ZigZagPFor", "LPCEntropy":
        report = dascodecs.repack(f"local://{raw}", out, codec, overwrite=True)
    assert (type(report.codec).__name__, report.replaced) == ("LPCEntropy", ())
    assert_same(read_data(out), data)


@pytest.mark.slow
def test_s3_with_the_store_among_the_sources(s3, raw):
    data, options = recordings(raw, 2), {"storage_options": s3.options}
    for path in raw.iterdir():
        s3.system.pipe_file(f"{s3.url}/raw/{path.name}", path.read_bytes())
    source, store = f"{s3.url}/raw", f"{s3.url}/raw/all.zarr"
    dascodecs.repack(source, store, all_files=True, **options)
    report = dascodecs.repack(source, store, all_files=True, **options)
    assert (len(report.already), report.kept) == (2, {})
    when = s3.system.info(f"{source}/f0.h5")["LastModified"].timestamp()
    assert report.stores[0].manifest.files[0].modified_ns == when * 10**9
    assert_same(dascodecs.open_archive(store, **options)["data"].values, data)
    assert dascodecs.verify(store, sources=source, **options).ok


def test_refusals(url, raw, out):
    recordings(raw, 1)
    assert "together" in command("repack", url, raw, out, code=1)
    assert "on a disk" in command("repack", url, out, "--to", "hdf5", code=1)
    assert "is none" in command("repack", url, out, "--scratch", raw / "nowhere", code=1)

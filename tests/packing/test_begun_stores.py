"""Stores that a stopped job has begun, and for which the next job has no file."""

import pytest

import dascodecs
from dascodecs.archive.records import manifest_io
from tests.jobs.helpers import assert_restores, recordings


@pytest.mark.parametrize("writes", [0, 1])
def test_they_are_cleared_with_or_without_a_manifest(raw, out, monkeypatch, writes):
    recordings(raw, 3)
    write, done = manifest_io.write, []

    def stop_in_the_last_store(location, *arguments, **options):
        if location.last_name == "f2.zarr":
            if len(done) == writes:
                raise KeyboardInterrupt
            done.append(location)
        return write(location, *arguments, **options)

    with monkeypatch.context() as stopping, pytest.raises(KeyboardInterrupt):
        stopping.setattr(manifest_io, "write", stop_in_the_last_store)
        dascodecs.repack(raw, out, files_per_store=2)
    assert (out / "f2.zarr").exists()
    (raw / "f2.h5").unlink()
    dascodecs.repack(raw, out, files_per_store=2)
    assert not (out / "f2.zarr").exists()
    assert_restores(out, raw)


@pytest.mark.parametrize("is_damaged", [True, False])
def test_a_job_with_a_range_clears_only_those_of_its_own_files(raw, out, monkeypatch, is_damaged):
    recordings(raw, 3)
    write = manifest_io.write

    def stop_in_the_last_store(location, manifest, *arguments):
        if location.last_name == "f2.zarr" and manifest.files:
            raise KeyboardInterrupt
        return write(location, manifest, *arguments)

    with monkeypatch.context() as stopping, pytest.raises(KeyboardInterrupt):
        stopping.setattr(manifest_io, "write", stop_in_the_last_store)
        dascodecs.repack(raw, out, files_per_store=2)
    if is_damaged:
        (raw / "f2.h5").write_bytes((raw / "f2.h5").read_bytes()[:500])
    dascodecs.repack(raw, out, files_per_store=2, end=1, all_files=True)
    assert (out / "f2.zarr").exists() != is_damaged
    assert dascodecs.verify(out).ok == is_damaged

"""No sample and no file is lost without a word."""

import os

import h5py
import numpy as np
import pytest

import dascodecs
from dascodecs.cli.display import print_copies
from dascodecs.jobs.hdf5_copy import chunks, refilter, values
from dascodecs.jobs.hdf5_copy.compare import first_difference
from tests.adapters.helpers import files_in
from tests.common import assert_same, signal
from tests.jobs.hdf5_copy.files import write_plain
from tests.jobs.hdf5_copy.test_copy import copied

CODEC = dascodecs.ZigZagPFor()


@pytest.fixture(autouse=True)
def small_slabs(monkeypatch):
    monkeypatch.setattr(values, "SLAB_BYTES", 4000)


def growing(path, shape, chunk, limits, written, **options):
    """A dataset in the newer file format, of which only `written` is."""
    with h5py.File(path, "w", libver="latest") as file:
        data = file.create_dataset("x", shape, "i2", chunks=chunk, maxshape=limits, **options)
        x = np.random.default_rng(0).integers(1, 99, data[written].shape, "i2")
        data[written] = x
    return x


@pytest.mark.parametrize("guessing", [True, False])
@pytest.mark.parametrize("options", [{}, {"compression": 1}, {"fletcher32": True}], ids=str)
@pytest.mark.parametrize(
    ("shape", "chunk", "limits", "written"),
    [
        ((8, 20), (4, 5), (8, None), np.s_[:]),
        ((64, 700), (16, 100), (64, None), np.s_[:]),
        ((64, 700), (16, 100), (99, None), np.s_[40:, 500:]),
        ((8, 20, 6), (4, 5, 2), (8, None, 9), np.s_[4:, 5:10]),
        ((8, 6, 20), (4, 2, 5), (12, 10, None), np.s_[:, 4:]),
    ],
)
def test_chunks_that_hdf5_misreports_are_copied(
    tmp_path, monkeypatch, shape, chunk, limits, written, options, guessing
):
    if not guessing:
        monkeypatch.setattr(chunks, "_unscrambled", lambda *_: [])
    expected = np.zeros(shape, "i2")
    expected[written] = growing(tmp_path / "a.h5", shape, chunk, limits, written, **options)
    with h5py.File(copied(tmp_path / "a.h5").path) as file:
        assert_same(file["x"][...], expected)


@pytest.mark.parametrize("length", [700, 10**10])
def test_the_comparison_does_not_trust_the_list_of_chunks(tmp_path, monkeypatch, length):
    written = np.s_[50:, length // 2 : length // 2 + 200]
    x = growing(tmp_path / "a.h5", (64, length), (16, length // 10**5 + 100), (64, None), written)
    output = copied(tmp_path / "a.h5")
    with h5py.File(output.path) as file:
        assert_same(file["x"][written], x)
    output.path.unlink()
    for module in chunks, values:
        monkeypatch.setattr(module, "chunk_starts", lambda dataset: [])
    with pytest.raises(dascodecs.MismatchError, match="/x"):
        copied(tmp_path / "a.h5")


@pytest.mark.parametrize("fault", ["bit", "zeros", "cut"])
def test_a_second_run_mends_a_bad_copy(tmp_path, fault, client, capsys):
    source = write_plain(tmp_path / "a.h5", 0)
    path = refilter([source], tmp_path / "out", CODEC, client).outputs[0].path
    status = path.stat()
    with h5py.File(path, "r+") as file:
        at = file["data"].id.get_chunk_info(0).byte_offset + 99
        if fault == "zeros":
            file["data"][200:] = 0
    content = bytearray(path.read_bytes())
    content[at] ^= fault == "bit"
    path.write_bytes(content := content[: at if fault == "cut" else None])
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    report = refilter([source], tmp_path / "out", CODEC, client)
    with h5py.File(path) as file:
        assert_same(file["data"][...], signal((400, 60), seed=0))
    kept = report.outputs[0].kept
    assert kept is None if fault == "bit" else kept.read_bytes() == content
    print_copies(report)
    assert "MENDED" in capsys.readouterr().out


@pytest.mark.parametrize("overwrite", [False, True])
def test_the_copy_of_another_source_is_kept(tmp_path, client, overwrite, capsys):
    first, second = (write_plain(tmp_path / f"{seed}/a.h5", seed) for seed in (0, 1))
    if not overwrite:
        os.utime(second, ns=(0, first.stat().st_mtime_ns))
    for source in first, second, second:
        print_copies(refilter([source], tmp_path / "out", CODEC, client, overwrite=overwrite))
    copy, kept = sorted((tmp_path / "out").iterdir())
    for source, path in (first, kept), (second, copy):
        with h5py.File(source) as a, h5py.File(path) as b:
            assert_same(b["data"][...], a["data"][...])
            assert first_difference(a, b) is None
    assert kept.name in "".join(capsys.readouterr().out.split())


def test_every_other_file_is_named_or_copied(tmp_path, client, capsys):
    raw, out = tmp_path / "raw", tmp_path / "raw/out"
    write_plain(raw / "a.h5", 0)
    others = {f"logs/{n}.txt": b"x" * n for n in range(12)} | {"b.tdms": b"TDSm"}
    (raw / "logs").mkdir()
    for name, content in others.items():
        (raw / name).write_bytes(content)
    (raw / "link.txt").symlink_to("logs/3.txt")
    others["link.txt"] = b"xxx"
    print_copies(dascodecs.repack(raw, out, CODEC, client, to="hdf5"))
    said = "".join(capsys.readouterr().out.split())
    assert all(name in said for name in others)

    (raw / "cut.h5").write_bytes(others.setdefault("cut.h5", (raw / "a.h5").read_bytes()[:999]))
    for _ in range(2):
        report = dascodecs.repack(raw, out, CODEC, client, to="hdf5", all_files=True)
        assert (report.ignored, report.skipped) == ((), {})
        assert files_in(out) == others | {"a.h5": (out / "a.h5").read_bytes()}
    (out / "logs/3.txt").write_text("bad")
    os.utime(out / "logs/3.txt", ns=(0, (raw / "logs/3.txt").stat().st_mtime_ns))
    dascodecs.repack(raw, out, CODEC, client, to="hdf5", all_files=True)
    assert (out / "logs/3.txt").read_bytes() == b"xxx"

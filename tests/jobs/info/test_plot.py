import numpy as np
import pytest
from matplotlib.image import imread

import dascodecs
from dascodecs.jobs.info.picture import COLUMNS, LINES, picture_of
from dascodecs.reading.bounds import Spans
from dascodecs.reading.selection import select
from dascodecs.storage import locate
from tests.formats.vendors import NOON, SECOND, prodml
from tests.jobs.helpers import command, read_manifest, recordings, write_manifest

# (row, channel) of spikes of one sample, in 200 s at 500 Hz, a gap of 100 s, and 100 s more.
SPIKES = [(1000 + 7411 * n, 13 * n) for n in range(20)]
TIMES = NOON + np.r_[0:100_000, 150_000:200_000] * SECOND // 500


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    x = np.random.default_rng(0).integers(-3, 4, (len(TIMES), 256), "i1")
    x[tuple(zip(*SPIKES, strict=True))] = -120
    folder = tmp_path_factory.mktemp("plot")
    prodml(folder / "a.h5", x, times=TIMES)
    return dascodecs.repack(folder / "a.h5", folder / "a.zarr", "ZigZagPFor").dest


def picture(store, time=None, channel=None):
    return picture_of(select(locate(store), Spans.of(time, None, channel)))


def test_every_spike_shows_in_its_place_and_a_gap_is_blank(store):
    found = picture(store)
    assert (found.signed, found.sampled, found.span) == (False, None, (NOON, NOON + 400 * SECOND))
    loud = found.image > 100
    for row, channel in SPIKES:
        column, line = (TIMES[row] - NOON) * COLUMNS // (400 * SECOND), channel * LINES // 256
        assert loud[line : line + 2, max(0, column - 1) : column + 2].any()
    assert loud.sum() <= 4 * len(SPIKES) and (found.loudest > 30).sum() >= len(SPIKES)
    blank = np.flatnonzero(np.isnan(found.image).all(axis=0))
    assert blank.tolist() == list(range(COLUMNS // 2, COLUMNS * 3 // 4))


def test_the_figure_has_a_pixel_for_every_spike(store, tmp_path):
    command("info", store, "--plot", tmp_path / "a.png")
    red, green, blue = np.moveaxis(imread(tmp_path / "a.png")[:, :1250, :3], 2, 0)
    yellow = (red > 0.9) & (green > 0.85) & (blue < 0.3)
    assert np.count_nonzero(np.diff(yellow.any(axis=0).astype(int)) == 1) == len(SPIKES)


def test_it_zooms_down_to_the_samples(store):
    found = picture(store, ("2024-05-01T12:00:01.99", "18ms"), (0, 4))
    assert found.signed and found.image.shape == (5, COLUMNS)
    x = dascodecs.open_archive(store, channel=(0, 4))["data"][995:1005].values
    np.testing.assert_allclose(found.image[:, 28::56], (x - x.mean(axis=0)).T)


def test_without_an_overview_it_says_how_much_it_read(store, tmp_path, monkeypatch):
    dascodecs.cut(store, old := tmp_path / "a.zarr", channel=(0, 63))
    manifest = read_manifest(old)
    manifest.tracks[0].window = 0
    write_manifest(old, manifest)
    monkeypatch.setattr("dascodecs.jobs.info.picture._SAMPLED_BYTES", 1)
    assert picture(old).sampled == pytest.approx((65536 + 150_000 % 65536) / 150_000)
    assert "sampled: 56.3% of the rows" in command("info", old, "--plot", tmp_path / "a.png")


def test_spans_that_draw_nothing(store, tmp_path):
    late = command(
        "info", store, "--plot", tmp_path / "a.png", "--time", "2030-01-01", "1s", code=1
    )
    assert "outside the store" in late
    assert "--plot" in command("info", store, "--channel", 1, 2, code=2)


@pytest.mark.parametrize("rows", [1, 40_000])
@pytest.mark.parametrize("value", [0, np.nan])
def test_samples_that_never_change(rows, value, tmp_path):
    with dascodecs.StreamWriter(tmp_path / "a", 1, "f4", 1000) as writer:
        writer.write(np.full((rows, 1), value, "f4"))
    command("info", tmp_path / "a", "--plot", tmp_path / "a.png")
    assert imread(tmp_path / "a.png").std() > 0


def test_a_plot_replaces_only_an_earlier_plot(raw, out):
    recordings(raw, 1)
    dascodecs.repack(raw, out)
    (raw / "site.png").write_bytes(b"the only photo")
    for _ in range(2):
        command("info", out, "--plot", raw / "site.png")
    (kept,) = raw.glob("site.png.replaced-*")
    assert kept.read_bytes() == b"the only photo"
    assert (raw / "site.png").read_bytes().startswith(b"\x89PNG")

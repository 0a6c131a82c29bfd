import pickle
import shutil

import dascore
import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure

import dascodecs
from dascodecs.archive.reader import Reader
from tests.common import assert_same, signal
from tests.formats.vendors import NOON, SECOND, optodas, prodml
from tests.jobs.helpers import recording, recordings, write_hdf5

ONE = np.datetime64("2024-05-01T12:00:01", "ns")
MS = np.timedelta64(1, "ms")
PHYSICAL = ("data_type", "data_category", "data_units", "gauge_length", "pulse_width")
PHYSICAL += ("pulse_length", "pulse_rate", "radians_to_nano_strain", "acquisition_id")


@pytest.fixture(params=[dascore.spool, dascodecs.open_spool], ids=["plugin", "open_spool"])
def spool_of(request):
    return request.param


def samples(spool):
    return np.concatenate([patch.data for patch in spool])


def nanoseconds(spool):
    return np.concatenate([patch.get_array("time") for patch in spool]).astype("i8")


@pytest.fixture
def gapped(raw, out):
    """Three seconds, a gap, and one more."""
    x = np.concatenate([recordings(raw, 3), signal((1000, 16), seed=9)[:100]])
    recording(raw / "f9.h5", 9)
    dascodecs.repack(raw, out, "ZigZagPFor", chunks=(32, 8))
    return x


def test_a_patch_for_each_run(spool_of, gapped, out):
    spool = spool_of(out)
    assert [patch.shape for patch in spool] == [(300, 16), (100, 16)]
    assert_same(samples(spool), gapped)
    assert_same(nanoseconds(spool), NOON + np.r_[0:300, 900:1000] * SECOND // 100)
    assert spool[0].attrs.data_units == dascore.get_quantity("m/s")
    assert spool[0].get_coord("distance").units == dascore.get_quantity("m")
    assert_same(samples(pickle.loads(pickle.dumps(spool))), gapped)


@pytest.mark.slow
def test_select_chunk_filter_and_plot(spool_of, gapped, out):
    spool = spool_of(out)
    (patch,) = spool.select(time=(ONE, ONE + 500 * MS), distance=(4, 10))
    assert_same(patch.data, gapped[100:151, 2:6])
    assert_same(samples(spool.select(time=("2024-05-01T12:00:02", ...))), gapped[200:])
    chunks = spool.chunk(time=0.5)
    assert len(chunks) == 8
    assert_same(samples(chunks), gapped)
    assert len(spool.chunk(time=None)) == 2
    filtered = spool[0].pass_filter(time=(1, 10))
    assert filtered.data.std() < gapped[:300].std()
    assert filtered.viz.waterfall(ax=Figure().subplots()).images


def test_only_what_is_asked_for_is_read(spool_of, gapped, out, monkeypatch):
    read, decode = [], Reader.decode

    def noting(self, chunk, *rest):
        read.extend([chunk] * (self.grid.path == "data"))
        return decode(self, chunk, *rest)

    monkeypatch.setattr(Reader, "decode", noting)
    spool = spool_of(out).select(distance=(0, 6)).chunk(time=0.2)
    assert len(spool) == 20 and not read
    assert_same(spool[5].data, gapped[100:120, :4])
    assert read == [(3, 0)]


def test_open_spool_takes_spans(gapped, out):
    spool = dascodecs.open_spool(out, ("2024-05-01T12:00:02", "7.5s"), channel=(3, 4))
    assert_same(samples(spool), gapped[200:351, 3:5])
    with pytest.warns(UserWarning, match="outside the store"):
        assert len(dascodecs.open_spool(out, ("2030-01-01", None))) == 0


@pytest.mark.parametrize("options", [{}, {"files_per_store": 2}])
@pytest.mark.slow
def test_a_store_that_grows(spool_of, options, raw, out):
    recordings(raw, 1)
    dascodecs.repack(raw, out, **options)
    early = spool_of(out)
    assert len(samples(early)) == 100
    x = recordings(raw, 3)
    dascodecs.repack(raw, out, **options)
    assert_same(samples(spool_of(out)), x)
    assert_same(samples(early.update().update()), x)
    assert_same(spool_of(out).chunk(time=None)[0].data, x)


@pytest.mark.slow
def test_an_index_further_up_forgets_what_has_grown(raw, out):
    recordings(raw, 1)
    for store in out, out.with_name("other.zarr"):
        dascodecs.repack(raw, store)
    recording(out.parent / "loose.h5", 50)
    assert len(dascore.spool(out.parent)) == 3
    recordings(raw, 3)
    dascodecs.repack(raw, out)
    spool = dascore.spool(out.parent).update().update()
    assert sorted(len(patch.data) for patch in spool) == [100, 100, 300]


def test_a_live_stream(spool_of, out):
    with dascodecs.StreamWriter(out, 4, "i2", 100, start_time=ONE) as writer:
        writer.write((x := signal((90, 4)))[:40]), writer.flush()
        spool = spool_of(out)
        assert_same(samples(spool), x[:40])
        writer.write(x[40:]), writer.flush()
        assert_same(samples(spool.update()), x)


@pytest.mark.parametrize("options", [{}, {"files_per_store": 2}])
def test_opening_leaves_nothing_in_the_way(options, raw, out):
    recordings(raw, 2)
    dascodecs.repack(raw, out, **options)
    for store in out, *out.glob("*.zarr"):
        assert len(dascore.spool(store)) == 1
    assert dascodecs.verify(out, sources=raw).ok
    x = recordings(raw, 3)
    assert dascodecs.repack(raw, out, overwrite=True, **options).replaced == ()
    assert_same(samples(dascore.spool(out)), x)


def test_a_lost_store_is_an_error(spool_of, raw, out):
    recordings(raw, 2)
    dascodecs.repack(raw, out, files_per_store=1)
    shutil.rmtree(out / "f0.zarr")
    with pytest.raises(dascodecs.DamagedStoreError):
        len(spool_of(out))


def test_runs_that_overlap_keep_their_own_samples(spool_of, raw, out):
    x = signal((200, 16))
    prodml(raw / "a.h5", x[:100], 0), prodml(raw / "b.h5", x[100:], 0.5)
    dascodecs.repack(raw, out)
    late = spool_of(out).select(time=(ONE - 200 * MS, ONE - 110 * MS))
    assert_same(samples(late), x[np.r_[80:90, 130:140]])


def test_counts_are_scaled_and_uneven_distances_kept(spool_of, tmp_path, out):
    channels = np.array([0, 1, 2, 5, 6])
    dascodecs.repack(optodas(tmp_path / "a.hdf5", x := signal((90, 5)), channels), out)
    (patch,) = spool_of(out)
    assert_same(patch.data, x * np.float32(0.25))
    assert patch.get_array("distance").tolist() == (2.0 * channels).tolist()
    assert (patch.attrs.gauge_length, patch.attrs.gauge_length_units) == (10, "m")
    assert patch.attrs.get("data_scale") is None


def test_stamps_that_wander_are_not_evened_out(spool_of, tmp_path, out):
    times = NOON + np.arange(100) * 10**7 + np.arange(100) % 3 * 10**6
    dascodecs.repack(prodml(tmp_path / "a.h5", signal((100, 4)), times=times), out)
    assert_same(nanoseconds(spool_of(out)), times)
    assert spool_of(out)[0].pass_filter(time=(1, 10)).shape == (100, 4)
    chunks = dascodecs.open_spool(out).select(distance=(2, 4)).chunk(time=0.2, keep_partial=True)
    assert_same(nanoseconds(chunks), times)
    assert chunks[1].pass_filter(time=(1, 10), corners=1).shape == (20, 2)


def test_a_step_of_no_whole_nanoseconds(spool_of, out):
    with dascodecs.StreamWriter(out, 1, "i4", 30000, start_time=ONE) as writer:
        writer.write(x := np.arange(150_000).reshape(-1, 1))
    true = ONE.astype("i8") + np.rint(x[:, 0] * 1e9 / 30000).astype("i8")
    assert np.abs(nanoseconds(spool_of(out)) - true).max() <= 1
    seconds = spool_of(out).chunk(time=1, keep_partial=True)
    assert seconds[3].pass_filter(time=(1, 100)).shape == seconds[3].shape
    if spool_of is dascodecs.open_spool:
        assert_same(samples(seconds), x.astype("i4"))
        assert np.abs(nanoseconds(seconds) - true).max() <= 1


def test_rows_without_times(spool_of, tmp_path, out):
    dascodecs.repack(write_hdf5(tmp_path / "a.h5", x := signal((50, 6))), out)
    (patch,) = spool_of(out)
    assert_same(patch.data, x)
    assert patch.get_array("time").tolist() == list(range(50))


def test_units_that_dascore_does_not_know(tmp_path, out):
    dascodecs.repack(prodml(tmp_path / "a.h5", signal((9, 4)), unit="iDAS units"), out)
    (patch,) = dascore.spool(out)
    assert (patch.attrs.data_units, patch.attrs.source_data_units) == (None, "iDAS units")


@pytest.mark.slow
def test_every_vendor_file_gives_dascores_own_patch(spool_of, corpus, tmp_path):
    for path in sorted((corpus / "vendor").iterdir()):
        spool = spool_of(dascodecs.repack(path, tmp_path / path.stem, "ZigZagPFor").dest)
        if path.name == "das_example.h5":  # DASCore cannot read it
            with h5py.File(path) as file:
                assert_same(samples(spool), file["Acoustic"][:])
            continue
        theirs, ours = dascore.spool(path)[0], spool[0]
        if "febus" in path.name:  # it drops half of each block, though none overlaps another
            rows = [row.tobytes() for row in samples(spool)]
            places = [rows.index(row.tobytes()) for row in theirs.data]
            assert len(rows) == 2500 and places == sorted(places)
        else:
            assert_same(samples(spool), theirs.data)
        for name in PHYSICAL:
            value = theirs.attrs.get(name)
            if value and value == value:
                assert ours.attrs.get(name) == value, (path.name, name)
        for name in "time", "distance":
            assert ours.get_coord(name).units == theirs.get_coord(name).units
        # DASCore is wrong about Silixa's distances in TDMS, and about the blocks of Febus.
        if path.suffix != ".tdms":
            np.testing.assert_allclose(
                ours.get_array("distance"), theirs.get_array("distance"), 0, 1e-9
            )
        if "terra15" in path.name:  # it evens out stamps that wander by more than a step
            with h5py.File(path) as file:
                stamps = file["data_product/gps_time"][:]
            np.testing.assert_allclose(nanoseconds(spool) / 1e9, stamps, 0, 3e-7)
        elif "febus" not in path.name:
            assert len(spool) == 1
            rounded = 1000 * (path.suffix == ".tdms")  # it keeps only microseconds
            assert np.abs(nanoseconds(spool) - nanoseconds([theirs])).max() <= rounded
        assert np.isfinite(ours.pass_filter(time=(5, 20)).data).all()


def test_a_replaced_store_is_served_only_by_name(raw, tmp_path):
    store = tmp_path / "stores/a.zarr"
    recordings(raw, 2)
    dascodecs.repack(raw, store)
    opened = dascodecs.open_spool(store)
    (raw / "f1.h5").unlink()
    (old,) = dascodecs.repack(raw, store, overwrite=True).replaced
    assert [patch.shape for patch in dascore.spool(store.parent).update()] == [(100, 16)]
    assert [patch.shape for patch in dascodecs.open_spool(old)] == [(200, 16)]
    with pytest.raises(dascodecs.StoreError, match="replaced after it was opened"):
        opened[0]

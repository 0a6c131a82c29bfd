import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zarr

import dascodecs
from dascodecs.adapters.formats import ZARR_PYTHON_3
from tests.common import assert_same, noise
from tests.jobs.synthesis.test_synthesis import packets

QUICK = {"stages": 3, "trials": 400}
USUAL = packets(300)
# Seven rows over and over, which suits a quite different chain.
UNUSUAL = np.resize(noise((7, 19), "u1"), USUAL.shape)


def sizes(codec, periods):
    frames = [codec.encode(period) for period in periods]
    for frame, period in zip(frames, periods, strict=True):
        assert_same(dascodecs.decode(frame), period)
    return [len(frame) for frame in frames]


@pytest.mark.parametrize(("delay", "period"), [(1, 1), (2, 1), (2, 3), (1, 40)])
def test_the_first_chain_comes_after_the_delay(delay, period):
    codec = dascodecs.AdaptiveChain("| ZE", delay=delay, period=period, **QUICK)
    *before, after = sizes(codec, [USUAL] * (delay * period + 1))
    assert set(before) == {len(dascodecs.Chain("| ZE").encode(USUAL))} and after < before[0] / 3
    assert codec.changes == [(delay, codec.chain)]


def test_there_is_no_rebound_after_an_unusual_period():
    periods = [USUAL] * 4 + [UNUSUAL] + [USUAL] * 4
    published = sizes(dascodecs.AdaptiveChain(confirm=0, **QUICK), periods)
    assert published[6] > 2 * published[3]
    ours = sizes(dascodecs.AdaptiveChain(**QUICK), periods)
    assert max(ours[5:]) <= ours[3]


def test_a_lasting_change_is_followed():
    codec = dascodecs.AdaptiveChain(**QUICK)
    found = sizes(codec, [USUAL] * 3 + [UNUSUAL] * 4)
    assert found[3] == found[5] > found[6]
    assert codec.changes[-1][0] == 6


def test_a_writer_may_reuse_its_buffer():
    codec, buffer = dascodecs.AdaptiveChain(delay=1, **QUICK), USUAL.copy()
    codec.encode(buffer)
    buffer[:] = 0
    codec.encode(buffer[:0])
    codec.encode(buffer)
    assert "DIM19" in codec.chain.spec


@pytest.mark.parametrize("zarr_format", [2, 3][: 1 + ZARR_PYTHON_3])
def test_while_writing_to_zarr(zarr_format, tmp_path):
    codec = dascodecs.AdaptiveChain(**QUICK)
    options = {"shape": (0, 19), "chunks": USUAL.shape, "dtype": "u1"}
    if zarr_format == 3:
        array = zarr.create_array(
            tmp_path, serializer=codec.serializer(), compressors=None, **options
        )
    else:
        array = zarr.open(tmp_path, mode="w", compressor=codec, zarr_format=2, **options)
    for _ in range(4):
        array.append(USUAL)
    assert "DIM19" in codec.chain.spec
    assert_same(zarr.open(tmp_path, mode="r")[:], np.tile(USUAL, (4, 1)))


def test_threads_share_it_and_copies_go_their_own_way():
    codec = dascodecs.AdaptiveChain(period=4, delay=1, **QUICK)
    copies = [pickle.loads(pickle.dumps(codec)), copy.copy(codec)]
    with ThreadPoolExecutor(4) as pool:
        for frame in pool.map(codec.encode, [USUAL] * 8):
            assert_same(dascodecs.decode(frame), USUAL)
    assert [number for number, _ in codec.changes] == [1]
    for other in copies:
        assert other != codec and not other.changes
        sizes(other, [USUAL] * 5)
        assert other.changes == codec.changes


@pytest.mark.parametrize(
    "options", [{"delay": 0}, {"period": 1.5}, {"confirm": -1}, {"stages": 0}, {"start": "ZE"}]
)
def test_bad_options_are_refused_before_any_writing(options):
    with pytest.raises(dascodecs.OptionError):
        dascodecs.AdaptiveChain(**options)

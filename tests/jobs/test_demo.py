"""The synthetic recording, and the check that the demo rests on."""

import numpy as np
import pytest

import dascodecs
from dascodecs.errors import MismatchError
from dascodecs.jobs import synthetic
from dascodecs.jobs.demo import check_store
from tests.common import assert_same


def test_recording_is_repeatable():
    assert_same(synthetic.recording(200, 16), synthetic.recording(200, 16))
    assert synthetic.recording(200, 16, seed=1).tobytes() != synthetic.recording(200, 16).tobytes()


def test_recording_has_the_traits_of_das():
    samples = synthetic.recording(5000, 256).astype(float)
    # Before the earthquake, and away from the vehicle.
    quiet = samples[:2000, 128:]

    def correlation(a, b):
        return np.corrcoef(a.ravel(), b.ravel())[0, 1]

    assert correlation(quiet[:, 1:], quiet[:, :-1]) > 0.7
    assert correlation(quiet[:, 10:], quiet[:, :-10]) < 0.2
    assert correlation(quiet[1:], quiet[:-1]) > 0.3
    assert quiet.std(axis=0).max() > 2 * quiet.std(axis=0).min()
    assert samples[2200:2500].std() > 10 * quiet.std()
    assert np.abs(samples).max() < 32767


def test_check_notices_one_bit(tmp_path, client):
    samples = synthetic.recording(100, 8)
    files = synthetic.write_files(tmp_path / "raw", samples, 11)
    store = dascodecs.repack(files, tmp_path / "out", client=client).dest
    check_store(store, samples)
    samples[57, 3] ^= 1
    with pytest.raises(MismatchError):
        check_store(store, samples)

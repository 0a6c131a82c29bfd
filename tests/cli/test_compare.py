import os
import re

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

from dascodecs.cli import main
from dascodecs.jobs.compare import compare, recommend
from dascodecs.jobs.measure import Measurement
from tests.common import noise, signal

# Where the two are within 2% in size, their measured speeds decide.
RECOMMENDED = r"Recommended: (FastLPC|LPCEntropy)\(\)"


def run(*arguments):
    return CliRunner().invoke(main, ["compare", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize(
    ("dtype", "names"),
    [(">i2", ["ZigZagPFor", "LPCMark"]), ("f4", ["ByteStreamSplit", "XORLeadingZero"])],
)
def test_npy(dtype, names, tmp_path):
    np.save(tmp_path / "é 1.npy", np.rint(signal((600, 90), "f8")).astype(dtype))
    result = run(tmp_path / "é 1.npy")
    assert result.exit_code == 0
    for text in *names, "FastLPC", "Zstd(1)", "Blosc", "600 x 90", "GB/s":
        assert text in result.output
    assert re.search(RECOMMENDED, result.output)


def test_hdf5_is_sampled_from_end_to_end(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["other"] = signal((9, 9))
        # Only the second half was written, so a sample of the start alone would be all zeros.
        file.create_dataset("x", (512, 16384), "i2", chunks=(512, 1024))[:, 8192:] = noise(
            (512, 8192), "i2"
        )
    found = compare(tmp_path / "a.h5", time_axis=1, chunks=2)
    assert (found.samples.shape, found.chunks) == ((16384, 512), 2)
    assert all(1.9 < result.ratio < 2.01 for result in found.results.values())
    assert "9 x 9" in run(tmp_path / "a.h5", "--dataset", "other").output


def test_noise_gets_no_codec(tmp_path):
    np.save(tmp_path / "a.npy", noise((300, 100), "i2"))
    assert "no compression" in run(tmp_path / "a.npy").output


def test_speed_decides_between_equals():
    results = {
        "smallest": Measurement(1000, 400, 10, 1),
        "as small": Measurement(1000, 404, 6, 1),
        "quick": Measurement(1000, 500, 2, 1),
        "quickest": Measurement(1000, 700, 1, 1),
    }
    assert recommend(results) == ("as small", "quick")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"hello", [], "not a .npy file"),
        (b"", [], "empty"),
        (b"\x93NUMPY\1\0", [], "cannot be read"),
        (np.array(["a"]), [], "not numbers"),
        (np.array([None]), [], "cannot be read"),
        (np.zeros((0, 3)), [], "no samples"),
        (np.zeros(3), ["--dataset", "x"], "no datasets"),
        (np.zeros(3), ["--time-axis", "1"], "2-D"),
    ],
)
def test_a_bad_file_is_named(content, options, message, tmp_path):
    path = tmp_path / "bad.npy"
    path.write_bytes(content) if isinstance(content, bytes) else np.save(path, content)
    result = run(path, *options)
    assert result.exit_code == 1
    assert "bad.npy" in result.output and message in result.output


def test_a_real_recording(corpus):
    assert re.search(RECOMMENDED, run(corpus / "vendor/prodml_2.0.h5").output)


@pytest.mark.parametrize("verb", ["compare", "synthesize"])
def test_a_pipe_is_refused(tmp_path, verb):
    os.mkfifo(tmp_path / "a.npy")
    result = CliRunner().invoke(main, [verb, str(tmp_path / "a.npy")], catch_exceptions=False)
    assert result.exit_code != 0 and "regular file" in result.output


def test_a_sample_of_more_chunks_than_there_are(tmp_path):
    np.save(tmp_path / "a.npy", signal((100, 8)))
    assert compare(tmp_path / "a.npy", chunks=10**14).chunks == 1

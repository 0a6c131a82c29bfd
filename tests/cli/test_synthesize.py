import h5py
import numpy as np
import pytest
from click.testing import CliRunner

import dascodecs
from dascodecs.cli import main
from dascodecs.jobs.synthesis.files import read_array
from tests.jobs.synthesis.test_synthesis import packets

QUICK = "--stages", "3", "--trials", "600"


def run(*arguments):
    return CliRunner().invoke(main, ["synthesize", *map(str, arguments)], catch_exceptions=False)


def pasted(result):
    assert result.exit_code == 0
    return eval(result.stdout.splitlines()[-1], {"dascodecs": dascodecs})


def test_npy(tmp_path):
    x = packets(600)
    np.save(tmp_path / "é 1.npy", x)
    result = run(tmp_path / "é 1.npy", *QUICK)
    assert pasted(result) == dascodecs.synthesize(x[:300], 3, trials=600)
    for text in "600 x 19", "second half", "GZip(1)":
        assert text in result.output


def test_hdf5_is_read_in_the_chunks_of_an_archive(tmp_path):
    x = packets(40, 1200).astype("i2")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"] = x.T
    halves = read_array(tmp_path / "a.h5", None, 1)
    assert np.array_equal(np.hstack(halves.later), x[20:])
    assert halves.earlier.blocks[0].data.tobytes() == x[:20, :400].tobytes()
    chain = pasted(run(tmp_path / "a.h5", "--time-axis", 1, *QUICK))
    assert {"DIM400", "DIM800"} & set(chain.spec.split())


def test_raw_records(tmp_path):
    (tmp_path / "a").write_bytes(b"header" + packets(600).astype(">u2").tobytes() + b"end")
    result = run(tmp_path / "a", "--dtype", ">u2", "--record-length", 38, "--skip", 6, *QUICK)
    assert {"DIM19", "DIM38"} & set(pasted(result).spec.split())
    assert "600 x 19" in result.output and "last 3 bytes" in result.output


def test_exhaustive_pareto(tmp_path, monkeypatch):
    monkeypatch.setattr("dascodecs.cli.progress._LOG_SECONDS", 0)
    packets(200).tofile(tmp_path / "a")
    result = run(tmp_path / "a", "--record-length", 19, "--stages", 2, "--exhaustive", "--pareto")
    assert result.output.index("should take about") < result.output.index("Searching")
    assert isinstance(pasted(result), dascodecs.Chain)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give --record-length"),
        (["--dtype", "int12"], "'int12' is not a NumPy number type"),
        (["--dtype", "O"], "not a NumPy number type"),
        (["--dtype", "i2", "--record-length", 5], "records of 5 bytes"),
        (["--record-length", 101], "no whole record"),
        (["--skip", 999], "no whole record"),
        (["--record-length", 100], "two rows"),
        (["--dtype", "u1", "--dataset", "x"], "do not apply"),
        (["--dtype", "u1", "--stages", 99], "from 1 to 16"),
        (["--dtype", "u1", "--exhaustive", "--seconds", 1], "no budget"),
    ],
)
def test_faults_are_named(arguments, message, tmp_path):
    (tmp_path / "a").write_bytes(bytes(100))
    result = run(tmp_path / "a", *arguments)
    assert result.exit_code != 0 and message in result.output

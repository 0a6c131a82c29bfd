import itertools
import subprocess
import sys
from types import SimpleNamespace

import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import dascodecs
from dascodecs.codecs.chain_spec import parse, spell
from dascodecs.jobs.synthesis import beam
from dascodecs.jobs.synthesis.exhaustive import duration
from dascodecs.jobs.synthesis.sample import SAMPLE_BYTES
from dascodecs.jobs.synthesis.sources import sample_of
from dascodecs.jobs.synthesis.space import Space
from dascodecs.jobs.synthesis.trials import try_chains
from tests.codecs.chain_model import COMPONENTS, REDUCERS, head
from tests.codecs.test_chain import WORDS, patchy, specs
from tests.common import assert_same, noise, payload_of, round_trip, signal


def packets(rows, length=19, seed=0):
    """Records of counters, constants and a noisy byte."""
    rng = np.random.default_rng(seed)
    x = np.arange(rows)[:, None] * rng.integers(0, 9, length) + rng.integers(0, 256, length)
    x[:, -1] = rng.integers(0, 256, rows)
    return x.astype("u1")


def size(chain, x):
    """The bytes that a search counts: those of the blocks."""
    return len(payload_of(chain.encode(x), x)) - len(head(chain.spec))


@given(chains=st.lists(specs(), min_size=1, max_size=5), dtype=st.sampled_from([*WORDS, ">u2"]))
def test_a_trial_gives_the_size_that_encoding_does(chains, dtype):
    x = np.concatenate([patchy(700, dtype), np.zeros(300, dtype)], dtype=dtype)
    # Relatives, so that stages are shared and the LZs are surveyed together.
    chains += [f"{chains[0]} {reducer}" for reducer in REDUCERS]
    for trial in try_chains(sample_of(x), map(parse, chains)):
        chain = dascodecs.Chain(spell(trial.stages))
        if len(payload_of(chain.encode(x), x)) < x.nbytes:
            assert round(trial.size * x.nbytes) == size(chain, x)
        else:
            assert round(trial.size * x.nbytes) + len(head(chain.spec)) >= x.nbytes


def test_trials_follow_the_encoders_blocks():
    x = np.resize(patchy(50000, "u1"), (600, 400))
    for trial in try_chains(sample_of(x), [parse(f"| LVx {reducer}") for reducer in REDUCERS]):
        assert round(trial.size * x.nbytes) == size(dascodecs.Chain(spell(trial.stages)), x)


@pytest.mark.parametrize("dtype", ["u1", "i2"])
def test_the_exhaustive_search_finds_what_brute_force_does(dtype):
    x = np.cumsum(patchy(600, "u1") % 3).astype(dtype).reshape(-1, 3)
    offered = [c for c in COMPONENTS if c not in ("DIM4", "DIM71", "DIM5000")] + ["DIM3"]
    offered += ["DIM6"] * (dtype == "i2")
    every = itertools.product(offered, REDUCERS, ["| {} {}", "{} | {}", "{} {} |"])
    smallest = min(size(dascodecs.Chain(form.format(a, b)), x) for a, b, form in every)
    assert size(dascodecs.synthesize(x, 2, exhaustive=True, threads=2), x) == smallest


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_the_space_is_counted_right(dtype):
    space = Space.of(sample_of(signal((9, 19), dtype)), 3)
    bodies = (body for n in range(3) for body in space.starts(space.root, n))
    chains = [chain for body in bodies for chain in space.endings(body)]
    assert len(set(chains)) == len(chains) == space.count()
    assert all(chain in space and parse(spell(chain)) == chain for chain in chains[::97])
    assert {"DIM19", f"DIM{19 * np.dtype(dtype).itemsize}"} <= set(spell(space.components).split())


def test_the_exhaustive_search_says_first_how_long_it_takes(capsys):
    events = []
    options = {"exhaustive": True, "threads": 1, "progress": lambda done, *_: events.append(done)}
    dascodecs.synthesize(packets(50), 2, announce=events.append, **options)
    assert events[0].startswith("Trying all 966 chains should take about ")
    assert events[1:] == sorted(events[1:]) and events[-1] == 1
    dascodecs.synthesize(packets(50), 1, **options)
    assert "all 23 chains" in capsys.readouterr().err
    assert [duration(s) for s in (0.1, 90, 600, 1e8)] == [
        *("a second", "90 seconds", "10 minutes", "3 years")
    ]


def test_a_cluster_finds_the_same_chain(client):
    x = signal((80, 5), "i2")
    alone = dascodecs.synthesize(x, 2, exhaustive=True)
    assert dascodecs.synthesize(x, 2, exhaustive=True, client=client) == alone
    assert dascodecs.synthesize(x, 2, exhaustive=True, client=client.scheduler.address) == alone


def test_on_a_tie_the_shorter_chain_wins():
    for options in {"exhaustive": True}, {"trials": 500}:
        assert len(dascodecs.synthesize(noise(300, "u2"), 2, **options).spec.split()) == 2


def test_the_budgeted_search_reaches_the_optimum():
    x = packets(150)
    optimum = size(dascodecs.synthesize(x, 3, exhaustive=True), x)
    assert size(dascodecs.synthesize(x, 3, trials=3000), x) <= 1.01 * optimum


def test_a_budget_in_trials_is_kept_and_repeatable(monkeypatch):
    x, tried = packets(100), []
    screen = beam.BeamSearch._screen
    monkeypatch.setattr(
        beam.BeamSearch,
        "_screen",
        lambda self, chains: screen(self, tried.extend(chains) or chains),
    )
    found = [dascodecs.synthesize(x, 6, trials=1500, seed=seed) for seed in (7, 7, 8)]
    assert len(tried) == 4500 and max(map(len, tried)) <= 7
    assert tried[:1500] == tried[1500:3000] != tried[3000:]
    assert found[0] == found[1]
    code = f"import dascodecs, numpy as np; x = np.array({x.tolist()}, 'u1'); "
    code += "print(dascodecs.synthesize(x, 6, trials=1500, seed=7).spec)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == found[0].spec


def test_a_budget_in_seconds_stops_the_search(monkeypatch):
    clock, seen = itertools.count(), []
    monkeypatch.setattr(beam, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    dascodecs.synthesize(packets(100), seconds=4, progress=lambda *news: seen.append(news))
    assert [done for done, _, _ in seen] == [0.25, 0.5, 0.75, 1]
    assert [ratio for _, _, ratio in seen] == sorted(ratio for _, _, ratio in seen)


def test_a_search_ends_when_nothing_is_left_to_try():
    x = packets(100)
    assert dascodecs.synthesize(x, 1, trials=10**9) == dascodecs.synthesize(x, 1, exhaustive=True)
    round_trip(dascodecs.synthesize(x, trials=1), x)


def test_the_row_length_is_offered():
    x = packets(1000, 37)
    records = x.view([("head", "V5"), ("body", "u1", 32)])[:, 0]
    for sample, options in (x, {}), (records, {}), (x.T, {}), (x.tobytes(), {"row_length": 37}):
        assert "DIM37" in dascodecs.synthesize(sample, 3, trials=600, **options).spec.split()


def test_a_long_array_is_sampled_from_end_to_end():
    x = np.zeros((400_000, 100), "u1")
    x[200_000:] = 1
    for array in x, dask.array.from_array(x, name=False), np.asfortranarray(x.T), xr.DataArray(x):
        sample = sample_of(array)
        assert sample.nbytes <= SAMPLE_BYTES and sample.excerpts().nbytes < 65536
        assert sample.share == pytest.approx(x.nbytes) == sample.excerpts().share
        mean = sum(block.share * block.data.mean() for block in sample.blocks) / x.nbytes
        assert mean == pytest.approx(0.5, abs=0.1)


def test_speed_can_be_weighed_against_ratio():
    x = signal((1500, 3), "i2", scale=4)
    small, fast = (dascodecs.synthesize(x, trials=2000, speed_weight=weight) for weight in (0, 1))
    a, b = (try_chains(sample_of(x), [chain.stages])[0] for chain in (small, fast))
    assert a.size < b.size < 1 and b.work < a.work


def test_the_pareto_front():
    x = packets(600)
    front = dascodecs.pareto_front(x, 4, trials=2500)
    assert "DIM19" in front[0].chain.spec
    for point in front:
        assert point.ratio == pytest.approx(x.nbytes / size(point.chain, x))
    for a, b in itertools.pairwise(front):
        assert a.ratio > b.ratio and a.speed < b.speed


def telemetry(start, stop):
    time = np.arange(start, stop)
    variables = {
        "packets": (("time", "byte"), packets(stop)[start:]),
        "field": (("time", "axis"), signal((stop, 3), "i2", scale=2)[start:] + 999),
        "label": ("axis", ["x", "y", "z"]),
        "gain": ((), 2.5),
    }
    return xr.Dataset(variables, {"time": time.astype("M8[s]").astype("M8[ns]")})


def test_unified_serves_every_variable():
    ds = telemetry(0, 600)
    arrays = [ds[name].values for name in ("packets", "field", "time")]

    def total(chain):
        return sum(len(chain.encode(x)) for x in arrays)

    alone = min(total(dascodecs.synthesize(x, 2, exhaustive=True)) for x in arrays)
    for sample in ds, arrays, dict(enumerate(arrays)):
        assert total(dascodecs.synthesize(sample, 2, exhaustive=True)) <= alone


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("zarr_format", [2, None])
def test_packet_gives_each_variable_its_chain(zarr_format, tmp_path):
    earlier, later = telemetry(0, 600), telemetry(600, 1200).chunk(time=300)
    options = {"trials": 500, "zarr_format": zarr_format, "chunks": {"byte": 10}}
    encoding = dascodecs.synthesize_encoding(later, 3, sample=earlier.drop_vars("gain"), **options)
    later.to_zarr(tmp_path, zarr_format=zarr_format, encoding=encoding)
    stored = xr.open_zarr(tmp_path)
    for name in "packets", "field", "time", "gain":
        assert_same(stored[name].values, later[name].values)
    # The row that the codec meets is the chunk's.
    assert "DIM10" in str(stored["packets"].encoding)
    assert "Chain" in str(stored["time"].encoding) and "DIM10" not in str(stored["time"].encoding)
    assert "Chain" not in str(stored["label"].encoding)


def test_packet_refuses_a_sample_of_something_else():
    ds = telemetry(0, 50)
    with pytest.raises(
        dascodecs.OptionError, match=r"'field' is int16.*in the sample it is float32"
    ):
        dascodecs.synthesize_encoding(ds, sample=ds.assign(field=ds["field"].astype("f4")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stages": 0}, "stages must be an integer from 1 to 16"),
        ({"stages": 17}, "stages"),
        ({"seconds": 0}, "seconds must be a positive"),
        ({"seconds": float("nan")}, "seconds"),
        ({"seconds": "20"}, "seconds"),
        ({"trials": 2.5}, "trials"),
        ({"seed": None}, "seed"),
        ({"speed_weight": -1}, "speed_weight"),
        ({"row_length": 0}, "row_length"),
        ({"exhaustive": True, "seconds": 5}, "no budget"),
        ({"threads": 2}, "only an exhaustive"),
        ({"exhaustive": True, "threads": 2, "client": "unused"}, "not both"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(dascodecs.OptionError, match=message):
        dascodecs.synthesize(packets(9), **options)


def test_bad_samples():
    for empty in b"", [], np.zeros((0, 4)), xr.Dataset():
        with pytest.raises(dascodecs.OptionError, match="empty"):
            dascodecs.synthesize(empty)
    with pytest.raises(TypeError, match=r"load 'packets\.npy' first"):
        dascodecs.synthesize("packets.npy")
    with pytest.raises(TypeError, match="no fixed size"):
        dascodecs.synthesize(np.array([None]))


def test_real_telemetry(corpus):
    earlier, later = np.array_split(np.load(corpus / "arrays/telemetry/jpss.npy"), 2)
    assert later.nbytes / len(round_trip(dascodecs.synthesize(earlier, trials=2000), later)) >= 2.4

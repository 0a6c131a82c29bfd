"""Which coordinates of a store of the first release are suspect."""

import os
from dataclasses import replace
from pathlib import Path

import pytest

from dascodecs.archive.breaks import Timing
from dascodecs.formats.first_release import doubts, same_meaning
from tests.formats.vendors import NOON, SECOND
from tests.jobs.helpers import read_manifest

GOLDEN = next(Path(__file__).parents[1].glob("golden/**/v1-repacked-prodml.zarr"))


@pytest.mark.parametrize(
    ("name", "words"),
    [("gdr", []), ("tdms", ["first channel is at -120.021 m"]), ("febus", ["half of", "stamps"])],
)
def test_real_stores(name, words):
    stores = list(Path(os.environ.get("DASCODECS_RELEASED", GOLDEN)).glob(f"f5c8279/{name}.zarr"))
    if not stores:
        pytest.skip("set DASCODECS_RELEASED to the folder of released data")
    manifest = read_manifest(stores[0])
    found = doubts(manifest.files[0], manifest.tracks)
    assert len(found) == len(words) and all(map(str.__contains__, found, words))


@pytest.mark.parametrize(
    ("name", "words"), [("PRODML", "zone"), ("NeubrexRFS", "days"), ("TERRA15", "evened")]
)
def test_times_are_suspect_only_where_they_are_not_the_stamps(name, words):
    manifest = read_manifest(GOLDEN)
    entry = replace(manifest.files[1], format=name)
    assert doubts(entry, manifest.tracks) == []
    counted = replace(entry.arrays[0], timing=Timing(NOON, NOON, NOON + SECOND, 1e7))
    assert words in doubts(replace(entry, arrays=[counted]), manifest.tracks)[0]


def test_units_may_be_spelled_otherwise():
    assert same_meaning({"data_units": "m / s"}, {"data_units": "m/s", "gauge_length": 10})
    assert not same_meaning({"data_scale": 1}, {"data_scale": 2})
    assert not same_meaning({"data_units": "m / s"}, {})


@pytest.mark.slow
def test_units_may_have_other_names():
    assert same_meaning({"data_units": "n\u03f5 / s"}, {"data_units": "nanostrain/s"})
    assert not same_meaning({"data_units": "\u03f5 / s"}, {"data_units": "nanostrain/s"})

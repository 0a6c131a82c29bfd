"""The fuzzer's targets, on their seeds and on every input that has shown a fault."""

import pytest

from tests.fuzz.targets import FOUND, TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_seeds(name):
    seeds = TARGETS[name].seeds()
    assert seeds
    for data in b"", *seeds:
        TARGETS[name].run(data)


@pytest.mark.parametrize("path", sorted(FOUND.glob("*/*")), ids=lambda path: path.name)
def test_found(path):
    TARGETS[path.parent.name].run(path.read_bytes())

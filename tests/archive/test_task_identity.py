"""A task is known by all of its data."""

import pickle
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

import numpy as np
import pytest

from dascodecs.archive.records.task_identity import INCIDENTAL, identity_of
from dascodecs.formats.scan import Reading, scan
from dascodecs.packing.writing.blocks import BlockTask
from dascodecs.packing.writing.keep import KeepTask
from tests.formats import test_contract


@dataclass(frozen=True)
class Example:
    hidden: object = field(repr=False, compare=False)
    worker: str = field(default="", metadata=INCIDENTAL)


def test_a_field_counts_though_repr_and_equality_pass_over_it():
    values = [
        *(None, 0, 1, 1.5, -0.0, "a", b"a", b"b", Path("a"), slice(0, 1), slice(0, 2), {"a": 1}),
        *(np.dtype("<i2"), np.dtype(">i2"), np.int16(1), np.int16(2), Example(0), Example(1)),
    ]
    identities = {identity_of(Example(value)) for value in values}
    assert len(identities - {None}) == len(values)
    assert identity_of(Example(1, "here")) == identity_of(Example(1, "there"))


@pytest.mark.parametrize("value", [object(), print, {(1, 2): 3}, {1}, Example])
def test_a_task_that_holds_more_than_data_is_never_known_again(value):
    assert identity_of(Example(value)) is None


def test_only_what_cannot_change_the_stored_bytes_is_left_out():
    left_out = {
        kind.__name__: {item.name for item in fields(kind) if item.metadata}
        for kind in (BlockTask, KeepTask)
    }
    assert left_out == {
        "BlockTask": {"location", "ends_batch"},
        "KeepTask": {"location", "has_blocks"},
    }


@pytest.mark.parametrize("case", test_contract.CASES, ids=lambda case: case.format)
def test_every_format_describes_its_arrays_as_data(case, raw):
    path, _ = test_contract.write(case, raw)
    first, second = (replace(scan(path, Reading()).arrays[0], timing=None) for _ in range(2))
    assert identity_of(first) is not None
    assert identity_of(first) == identity_of(pickle.loads(pickle.dumps(second)))

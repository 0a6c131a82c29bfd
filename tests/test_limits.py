"""Input past each stated limit is refused by name, within a cap on memory and processor time."""

import json
import re

import pytest

from tests.adapters.helpers import run_python
from tests.limits import CASES


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    return json.loads(run_python("-m", "tests.limits", tmp_path_factory.mktemp("limits")).stdout)


@pytest.mark.slow
def test_each_is_refused(outcomes):
    wrong = {name: text for name, text in outcomes.items() if not re.search(CASES[name][1], text)}
    assert list(outcomes) == list(CASES)
    assert wrong == {}

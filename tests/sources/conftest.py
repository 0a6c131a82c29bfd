import tempfile

import pytest

from tests.storage.conftest import no_waiting, running_s3, s3, web  # noqa: F401


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The temporary folder, which every job must leave empty."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    assert list(folder.iterdir()) == []

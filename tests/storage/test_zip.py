import shutil
import zipfile

import pytest

import dascodecs
from dascodecs.errors import DamagedStoreError
from dascodecs.storage import Folder, locate
from tests.common import assert_same
from tests.jobs.helpers import recordings


@pytest.fixture
def path(tmp_path):
    with zipfile.ZipFile(tmp_path / "A.ZIP", "w") as archive:
        archive.writestr("all.zarr/a", "content")
    return tmp_path / "A.ZIP"


def test_names_for_a_folder_inside(path):
    inside = locate(path).child("all.zarr")
    assert inside == locate(path / "all.zarr") == locate(f"zip://all.zarr::{path}")
    assert locate(inside.name).get("a") == b"content"


def test_a_folder_whose_name_ends_in_zip_is_a_folder(tmp_path):
    (tmp_path / "a.zip").mkdir()
    assert isinstance(locate(tmp_path / "a.zip"), Folder)


def test_of_two_members_with_one_name_the_later_counts(path):
    assert locate(path).get("all.zarr/a") == b"content"
    with zipfile.ZipFile(path, "a") as archive, pytest.warns(UserWarning, match="Duplicate"):
        archive.writestr("all.zarr/a", "later")
    assert locate(path).get("all.zarr/a") == b"later"


@pytest.mark.parametrize("change", [lambda b: b[:-30], lambda b: b.replace(b"content", b"contest")])
def test_damage_is_named(path, change):
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(DamagedStoreError, match="is damaged"):
        locate(path).get("all.zarr/a")


def test_a_zipped_folder_of_stores_opens_by_the_zips_name(raw, tmp_path):
    x = recordings(raw, 2)
    dascodecs.repack(raw, tmp_path / "all", files_per_store=1)
    path = shutil.make_archive(tmp_path / "all", "zip", tmp_path, "all")
    assert dascodecs.verify(path, sources=raw).ok
    assert_same(dascodecs.open_archive(path)["data"].values, x)

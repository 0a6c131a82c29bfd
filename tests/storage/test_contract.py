"""What every back end promises. Objects are laid out, and looked at, without our code."""

import os
import pickle
import uuid
import zipfile
from types import SimpleNamespace

import fsspec
import pytest

from dascodecs.errors import DamagedStoreError, StoreError, StoreExistsError
from dascodecs.storage import ReplacedError, base, locate, opened
from tests.adapters.helpers import files_in

LARGE = bytes(range(251)) * 800
OBJECTS = {
    "shot1/a": b"plain",
    "shot[1]/a": b"brackets",
    "shot[1]/c/0": LARGE,
    "shot[1]/empty": b"",
    "shot[1]x/a": b"longer",
    "sh*/a": b"star",
    "shot?/é #%41": b"signs",
}
WRITABLE = ["folder", "s3", "local", "memory"]
READ_ONLY = ["http", "zip", "deflated zip", "zip over http", "zip on s3"]
every = pytest.mark.parametrize("world", WRITABLE + READ_ONLY, indirect=True)
writable = pytest.mark.parametrize("world", WRITABLE, indirect=True)


def on_system(system, root, url, options=None):
    for key, content in OBJECTS.items():
        system.pipe_file(f"{root}/{key}", content)

    def objects():
        return {name[len(root) + 1 :]: system.cat_file(name) for name in system.find(root)}

    return SimpleNamespace(top=locate(url, options), objects=objects)


@pytest.fixture
def world(request, tmp_path):
    """A place `top` that holds OBJECTS, and `objects()`, which is all that is really there."""
    kind, folder, options = request.param, tmp_path / "top", None
    if kind == "memory":
        root = f"/{uuid.uuid4().hex}/top"
        return on_system(fsspec.filesystem("memory"), root, f"memory://{root}")
    if kind == "s3":
        s3 = request.getfixturevalue("s3")
        return on_system(s3.system, f"{s3.url[5:]}/top", f"{s3.url}/top", s3.options)
    packing = zipfile.ZIP_DEFLATED if "deflated" in kind else zipfile.ZIP_STORED
    with zipfile.ZipFile(tmp_path / "a.zip", "w", packing) as archive:
        for key, content in OBJECTS.items():
            archive.writestr(key, content)
            (folder / key).parent.mkdir(parents=True, exist_ok=True)
            (folder / key).write_bytes(content)
    name = {"folder": folder, "local": f"local://{folder}"}.get(kind, tmp_path / "a.zip")
    if "http" in kind:
        url = request.getfixturevalue("web").url
        name = f"{url}/top" if kind == "http" else f"zip://::{url}/a.zip"
    elif kind == "zip on s3":
        s3 = request.getfixturevalue("s3")
        s3.system.put_file(name, name := f"{s3.url}/a.zip")
        options = s3.options
    return SimpleNamespace(top=locate(name, options), objects=lambda: files_in(folder))


def without(prefix):
    return {key: content for key, content in OBJECTS.items() if not key.startswith(prefix)}


@every
def test_objects_are_read_by_their_literal_names(world):
    top = pickle.loads(pickle.dumps(world.top))
    assert {key: top.get(key) for key in OBJECTS} == OBJECTS
    sizes = {key: len(content) for key, content in OBJECTS.items()}
    assert {key: top.size(key) for key in OBJECTS} == top.sizes() == sizes
    assert top.names() == ["sh*", "shot1", "shot?", "shot[1]", "shot[1]x"]
    shot = top.child("shot[1]")
    assert (shot.parent, shot.last_name, shot.names()) == (top, "shot[1]", ["a", "c", "empty"])
    assert shot.sizes() == {"a": 8, "c/0": len(LARGE), "empty": 0}


@every
def test_any_part_of_an_object_is_read(world):
    with world.top.open("shot[1]/c/0") as file:
        assert file.seek(0, os.SEEK_END) == len(LARGE)
        for start, count in (len(LARGE) - 5, 9), (3, 4), (65000, 2000), (len(LARGE), 1):
            file.seek(start)
            assert file.read(count) == LARGE[start : start + count]
        file.seek(7)
        assert file.read() == LARGE[7:]
    with world.top.open("shot[1]/empty") as file:
        assert file.read() == b""


@every
@pytest.mark.parametrize("key", ["s*/a", "shot1", "shot1/a/b"])
def test_what_is_no_object_is_absent(world, key):
    assert world.top.get(key) is world.top.size(key) is None
    with pytest.raises(FileNotFoundError):
        world.top.open(key)
    error = world.top.missing(key)
    assert isinstance(error, DamagedStoreError) and f"{key} is missing" in str(error)


@every
def test_no_key_leads_outside(world):
    for key in "../shot1/a", "/etc":
        with pytest.raises(StoreError, match="inside a store"):
            world.top.child("sh*").get(key)


@pytest.mark.parametrize("world", READ_ONLY, indirect=True)
def test_read_only_storage_says_so(world):
    top = world.top
    for write in (
        lambda: top.put("a", []),
        lambda: top.delete("a"),
        lambda: top.locked().__enter__(),
    ):
        with pytest.raises(StoreError, match="only read"):
            write()


@writable
def test_put_and_remove_touch_only_their_own_key(world):
    top = world.top
    assert top.put("shot[1]/a", [b"n", b"ew"]) == 3
    top.child("s*").put("[a]/b", [b"deep"])
    assert world.objects() == OBJECTS | {"shot[1]/a": b"new", "s*/[a]/b": b"deep"}
    for key in "s*/[a]/b", "sho*", "shot1/?", "absent/a", "shot[1]/a", "shot[1]", "shot[1]/c", "":
        top.delete(key)
    assert world.objects() == without("shot[1]/a")
    for key in "c/0", "c", "empty", "":
        top.child("shot[1]").delete(key)
    assert world.objects() == without("shot[1]/")
    assert "shot[1]" not in top.names()
    assert (top.child("shot[1]").names(), top.child("shot[1]").sizes()) == ([], {})


@writable
def test_a_put_that_fails_leaves_the_old_object(world):
    def parts():
        yield LARGE
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        world.top.put("shot1/a", parts())
    assert world.objects() == OBJECTS


@writable
def test_an_open_object_never_mixes_two_versions(world):
    with world.top.open("shot[1]/c/0") as file:
        world.top.put("shot[1]/c/0", [LARGE[::-1]])
        try:
            assert file.read() == LARGE
        except ReplacedError as error:
            assert "c/0" in str(error)


@writable
def test_a_lock_is_unseen_and_leaves_nothing(world):
    top = world.top
    names, sizes = top.names(), top.sizes()
    with top.locked() as held, top.child("new").locked():
        assert (held, hash(held), str(held), repr(held)) == (top, hash(top), str(top), repr(top))
        assert (held.child("new").names(), held.sizes()) == ([], sizes)
        pickle.loads(pickle.dumps(held)).child("shot1").put("a", [b"new"])
    assert world.objects() == OBJECTS | {"shot1/a": b"new"}
    assert top.names() == names


@writable
def test_nothing_is_written_through_a_lock_that_has_ended(world):
    with world.top.locked() as held:
        stale = pickle.loads(pickle.dumps(held.child("shot1")))
    for write in (
        lambda: stale.put("a", [b"stale"]),
        lambda: stale.put("new", [b"stale"]),
        lambda: stale.delete("a"),
        lambda: stale.move_to(world.top.child("moved")),
    ):
        with pytest.raises(StoreError, match="lock has ended"):
            write()
    assert world.objects() == OBJECTS


@writable
def test_a_put_under_way_cannot_replace_what_the_next_job_wrote(world):
    lock = world.top.locked()

    def parts():
        yield b"sta"
        lock.__exit__(None, None, None)
        with world.top.locked() as later:
            later.put("shot1/a", [b"later"])
        yield b"le"

    with pytest.raises(StoreError, match="lock has ended"):
        lock.__enter__().put("shot1/a", parts())
    assert world.objects() == OBJECTS | {"shot1/a": b"later"}


@writable
@pytest.mark.parametrize("killed_at", ["", "shot1"])
def test_a_later_job_fences_out_a_killed_one_and_clears_its_litter(world, killed_at):
    place, fence = world.top.child(killed_at), f"{base.FENCES}/dead"
    for name in "held", ".draft.partial":
        place.put(f"{fence}/{name}", [b"litter"])
    with world.top.locked() as held:
        held.child("shot1").put("a", [b"plain"])
    assert world.objects() == OBJECTS


@writable
def test_emptying_a_locked_place_keeps_its_lock(world):
    with world.top.child("shot[1]").locked() as held:
        for key in "a", "c/0", "c", "empty", "":
            held.delete(key)
        held.put("b", [b"new"])
    assert world.objects() == without("shot[1]/") | {"shot[1]/b": b"new"}


@writable
def test_locked_places_are_moved_and_stay_locked(world, monkeypatch):
    monkeypatch.setattr(base, "PART_BYTES", 70_000)
    monkeypatch.setattr(opened, "MEMORY_BYTES", 100_000)
    top = world.top
    with top.child("shot[1]").locked() as held, top.child("sh*").locked() as new:
        held.move_to(top.child("old"), last=["a"])
        new.move_to(held)
        held.put("b", [b"more"])
    expected = {key.replace("shot[1]/", "old/"): value for key, value in without("sh*").items()}
    assert world.objects() == expected | {"shot[1]/a": b"star", "shot[1]/b": b"more"}
    assert "sh*" not in top.names()


@writable
def test_a_move_replaces_nothing(world):
    with pytest.raises(StoreExistsError, match="not empty"):
        world.top.child("shot[1]").move_to(world.top.child("shot1"))
    with pytest.raises(StoreError, match="not a folder"):
        world.top.child("shot1/a").move_to(world.top.child("b"))
    world.top.child("absent").move_to(world.top.child("b"))
    assert world.objects() == OBJECTS


@writable
def test_a_copy_is_checked_before_its_original_goes(world, monkeypatch):
    other = locate(f"memory://{uuid.uuid4().hex}/b")
    shot, put = world.top.child("shot[1]"), type(other).put
    with monkeypatch.context() as patch, pytest.raises(StoreError, match="differs"):
        patch.setattr(type(other), "put", lambda s, k, p: put(s, k, [b"".join(p)[::-1]]))
        shot.move_to(other)
    assert world.objects() == OBJECTS
    shot.move_to(other)
    assert (world.objects(), other.get("c/0")) == (without("shot[1]/"), LARGE)

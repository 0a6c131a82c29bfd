"""A rule for each thing that happens between commands: to the sources, or to the archive."""

import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

import dascodecs
from tests.model import files
from tests.model.disk import read_tree
from tests.model.life import USERS_MARK

_KINDS = {
    "short": 8,
    "long": 4,
    "late": 1.5,
    "early": 1,
    "wide": 1,
    "garbled": 2,
    "cut": 1.5,
    "zeroed": 2,
    "link": 1,
}
_METADATA = ("zarr.json", ".zarray", ".zattrs", ".zgroup", ".zmetadata")
_USERS_NAMES = ["notes.txt", "notes.txt", ".notes", ".notes.partial", "mine/notes.txt", "7.txt"]


def change_a_source(life, name=None, kind=None):
    """Most often the next recording arrives. Otherwise any file is written, or written again."""
    random, names = life.random, life.form.names()
    if name is None:
        used = {file.name for file in life.oracle.files()}
        unused = [name for name in names if name not in used]
        is_next = unused and random.random() < 0.6
        name = unused[0] if is_next else random.choice(names + files.LOGS)
    kind = kind or random.choices(list(_KINDS), list(_KINDS.values()))[0]
    if kind == "link" and name != names[0]:
        path = life.raw / name
        path.parent.mkdir(exist_ok=True)
        path.unlink(missing_ok=True)
        path.symlink_to(life.raw / names[0])
        life.decayed.discard(name)
    else:
        kind = "short" if kind == "link" else kind
        life.put(name, _file(life, name, kind))
    life.note(f"source: {kind}", name)


def _file(life, name, kind):
    if name in files.LOGS:
        return files.log(name, kind)
    return files.recording(life.form, life.form.names().index(name), kind)


def add_a_source(life):
    change_a_source(life)
    life.check_verdict()


def lose_a_source(life):
    """It is deleted, or it decays: a bit changes, and its modification time does not."""
    sources = life.sources()
    if not sources:
        return
    name = life.random.choice(sorted(sources))
    path, file = life.raw / name, sources[name]
    if life.random.random() < 0.5 and not path.is_symlink() and file.kind in ("short", "late"):
        life.note("source: decayed", name)
        status = path.stat()
        life.put(name, _file(life, name, "decayed"))
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
        life.decayed |= {other for other in sources if sources[other] is file}
    else:
        life.note("source: deleted", name)
        path.unlink()
    life.check_verdict()


def plant(life):
    """The user leaves a file or a link in the destination, or beside it."""
    random = life.random
    incoming = life.site / "all.zarr.incoming"
    if random.random() < 0.4 or not life.dest.exists():
        aside = life.site / "all.zarr.replaced-20200101T000000"
        folder = random.choice([incoming, incoming, incoming, incoming / "f0.zarr", aside])
    else:
        store = random.choice(life.stores() or [life.dest])
        inside = ["", "data", "data/c/0", "time", "archive", "archive/files", "archive/pages"]
        inside += ["archive/copy", "archive/journal", "archive/overview/0/0"]
        folders = [life.dest, life.dest / "members", *(store / name for name in inside)]
        folder = random.choice([folder for folder in folders if folder.is_dir()])
        life.is_obstructed |= not life.is_finished
    path = folder / random.choice(_USERS_NAMES)
    if os.path.lexists(path) or any(parent.is_symlink() for parent in path.parents):
        return
    kind = random.choice(["file", "file", "link to a file", "link to a folder"])
    if kind == "link to a folder" and not folder.exists() and random.random() < 0.5:
        path = folder
    life.note(f"plant a {kind}", str(path.relative_to(life.site)))
    path.parent.mkdir(parents=True, exist_ok=True)
    number = life.tick()
    content = USERS_MARK + b" %d" % number
    if kind == "file":
        path.write_bytes(content)
    else:
        target = life.elsewhere / str(number) / "notes.txt"
        target.parent.mkdir()
        target.write_bytes(content)
        path.symlink_to(target if kind == "link to a file" else target.parent)
    life.disk.sync_everything()


def _objects(folder):
    """What commands have written in a folder."""
    return {
        name: content
        for name, content in sorted(read_tree(folder).items())
        if isinstance(content, bytes) and not content.startswith(USERS_MARK)
    }


def back_up(life):
    if life.dest.exists():
        life.note("back up")
        shutil.rmtree(life.backup, ignore_errors=True)
        shutil.copytree(life.dest, life.backup, symlinks=True)
        life.backup_can_mend = life.is_healthy and life.is_finished
        life.backup_is_ancestor = life.is_healthy and life.is_finished


def damage(life):
    """One object has a bit flipped, is cut short or lost, or gives way to another."""
    random, objects = life.random, _objects(life.dest)
    if not objects:
        return
    if not life.backup.exists() and random.random() < 0.5:
        back_up(life)
    how = random.choice(["flip", "flip", "cut", "lose", "swap", "stale"])
    old = {name: content for name, content in _objects(life.backup).items() if name in objects}
    stale = [name for name in old if old[name] != objects[name]]
    if how == "stale" and not stale:
        how = "flip"
    name = random.choice(stale if how == "stale" else list(objects))
    path, content = life.dest / name, objects[name]
    at = random.randrange(max(1, len(content)))
    life.note(f"damage: {how}", f"{name} at {at}")
    is_metadata = path.name in _METADATA
    if how == "lose" or not content:
        path.unlink()
    elif how == "flip":
        flipped = content[at] ^ 1 << random.randrange(8)
        path.write_bytes(content[:at] + bytes([flipped]) + content[at + 1 :])
        life.only_verify_can_tell |= is_metadata
    elif how == "cut":
        path.write_bytes(content[:at])
    elif how == "stale":
        path.write_bytes(old[name])
        life.only_verify_can_tell |= not life.backup_is_ancestor
    else:
        other = random.choice(list(objects))
        life.steps[-1] += f", for {other}"
        path.write_bytes(objects[other])
        life.only_verify_can_tell = True
    life.harm(may_drop_rows=how in ("stale", "swap"))


def go_on_with_half_a_copy(life):
    """A copy stops part of the way, and takes the place of the whole, which is now the backup."""
    random, objects = life.random, list(_objects(life.dest).items())
    if not objects:
        return
    if random.random() < 0.5:
        objects.reverse()
    copied = objects[: random.randrange(len(objects) + 1)]
    onto_backup = life.backup.exists() and random.random() < 0.5
    last = copied[-1][0] if copied else "nothing"
    life.note("half a copy", f"from {objects[0][0]} to {last}; onto the backup: {onto_backup}")
    half = life.away / "half"
    if onto_backup:
        life.backup.rename(half)
        life.only_verify_can_tell |= not life.backup_is_ancestor
    _write_objects(half, copied)
    shutil.rmtree(life.backup, ignore_errors=True)
    life.dest.rename(life.backup)
    half.rename(life.dest)
    is_whole = life.is_healthy and life.is_finished
    # Without a manifest, what is left of a store may be too little to tell whose copy it is.
    is_known = all(any(store.glob("archive/**/manifest")) for store in life.stores() or [life.dest])
    life.backup_can_mend = is_whole and is_known and (life.backup_is_ancestor or not onto_backup)
    life.backup_is_ancestor = is_whole
    life.harm(may_drop_rows=True)


def disturb_the_folder(life):
    """A store of a folder goes away, is doubled, or gives way to an old copy or a foreign one."""
    random = life.random
    stores = [store for store in life.stores() if store != life.dest]
    if not stores:
        return
    store = random.choice(stores)
    how = random.choice(["away", "away", "doubled", "foreign", "foreign beside", "stale"])
    old_copy = life.backup / store.name
    if how == "stale" and not old_copy.is_dir():
        how = "away"
    beside = life.dest / f"copy {life.tick()}.zarr"
    life.note(f"store: {how}", store.name)
    if how == "away":
        shutil.rmtree(life.away / store.name, ignore_errors=True)
        store.rename(life.away / store.name)
    elif how == "doubled":
        shutil.copytree(store, beside, symlinks=True)
    elif how == "stale":
        shutil.rmtree(store)
        shutil.copytree(old_copy, store, symlinks=True)
    else:
        file = files.recording(life.form, 1 if how == "foreign" else 2, "foreign")
        life.foreign_files.add(file)
        place = store if how == "foreign" else beside
        if place is beside or not (life.is_healthy and life.is_finished):
            life.unlisted_foreign_files[place.name] = file
        shutil.rmtree(place, ignore_errors=True)
        _write_objects(place, _foreign_store(file, tuple(life.layout.items())).items())
    life.backup_can_mend &= how == "away"
    life.may_have_strangers |= how != "away"
    # The list of an unfinished folder may not yet name the store that is gone.
    life.harm(may_drop_rows=how == "stale" or (how == "away" and not life.is_finished))


def bring_stores_back(life):
    for store in sorted(life.away.glob("*.zarr")):
        if life.dest.is_dir() and not (life.dest / store.name).exists():
            life.note("store: back", store.name)
            store.rename(life.dest / store.name)
            life.may_have_strangers = True
            life.harm()


def _write_objects(folder, objects):
    folder.mkdir(exist_ok=True)
    for name, content in objects:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


@cache
def _foreign_store(file, layout):
    """The objects of a store from another site's folder, written with the same options."""
    with tempfile.TemporaryDirectory() as name:
        raw, theirs = Path(name, "raw"), Path(name, "theirs")
        _write_objects(raw, [(file.name, file.content)])
        dascodecs.repack(raw, theirs, **dict(layout))
        return read_tree(next(theirs.glob("*.zarr")))

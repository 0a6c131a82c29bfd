"""A rule for each command: how it is drawn, when it must succeed, and what it then promises.

`Life.run` holds every command to the promises that they share.
"""

import threading
from dataclasses import dataclass
from functools import partial

import numpy as np

import dascodecs
from tests.model import files
from tests.model.disk import FULL_DISK, INTERRUPT, KILL, POWER_CUT, Stop, read_tree
from tests.model.events import change_a_source
from tests.model.life import USERS_MARK
from tests.model.reading import check_rows

_LANDMARKS = ["/time/", "/time/", "/files/", "/pages/", "/manifest", "/journal", "/overview/"]
_FOLDER_LANDMARKS = ["/members", "UNFINISHED"]
_OVERWRITE_LANDMARKS = [".replaced-"] * 5
_OTHER_LAYOUTS = [{"codec": "LPCMark"}, {"split": True}, {"zarr_format": 2}]
_ALTERING_OPTIONS = [{"codec": dascodecs.BoundedError(2)}, {"plain": True, "sample_rate": 10}]
_SOME_FILES = [{"end": 1}, {"start": 1}]


def _draw_stop(life, chance, landmarks=()):
    """Counting from a landmark reaches the last steps of a long job as often as the first."""
    random = life.random
    if random.random() >= chance:
        return None
    how = random.choice([KILL, POWER_CUT, POWER_CUT, INTERRUPT, INTERRUPT, FULL_DISK])
    if random.random() < 0.3:
        return Stop(how, "", int(100 * random.random() ** 2))
    landmarks = [*_LANDMARKS, *landmarks, *(_FOLDER_LANDMARKS if life.is_folder else ())]
    return Stop(how, random.choice(landmarks), int(50 * random.random() ** 2))


def _run(life, name, details, command, stop):
    life.note(name, f"{details}; {stop}" if stop else str(details))
    return life.run(command, stop, cut_power_after=life.random.random() < 0.3)


def _is_taken(life, error):
    """Whether a job has rightly refused a folder that holds a user's file, and no store yet."""
    is_store = any((life.dest / name).exists() for name in ("zarr.json", ".zgroup"))
    return life.is_obstructed and not is_store and isinstance(error, dascodecs.StoreError)


def check(life):
    """What must hold after every command, and after any harm."""
    # Rows first: a wrong one is to be seen by the model, and not only by verify.
    has_rows = check_rows(life)
    life.check_verdict()
    is_usual = not (life.has_other_layout or life.may_have_strangers)
    if not life.is_healthy and is_usual and life.verify_passes() and not _is_doubled(life):
        life.note("  healthy again")
        life.is_healthy, life.is_finished, life.only_verify_can_tell = True, True, False
        if not has_rows:
            check_rows(life)


def _is_doubled(life):
    """Two stores with the same rows lose nothing, so verify only notes it, and readers warn."""
    return any("read twice" in str(note) for note in life.verdict().result.notes)


@dataclass(frozen=True)
class _Prospects:
    """What the model expects of a job that stores files, from the state before it."""

    sources: dict
    # The recordings that are in no store yet, by name.
    new: dict
    # They are sound, alike, and later than what is stored, so each must join `data`.
    are_plain: bool
    must_succeed: bool
    may_refuse_sources: bool


def _prospects(life, options):
    sources = life.sources()
    stored = set() if options.get("overwrite") else life.stored()
    new = {
        name: file
        for name, file in sources.items()
        if name.endswith(life.form.suffix) and (name, file) not in stored
    }
    earlier = [file for _, file in stored if file.recording]
    stored_names = {name for name, _ in stored}
    are_plain = all(file.kind in files.SOUND_KINDS for file in earlier) and all(
        file is not None
        and file.kind in files.SOUND_KINDS
        and name == file.name
        and name not in stored_names
        and all(other.recording < file.recording for other in earlier)
        for name, file in new.items()
    )
    are_plain &= not (options.keys() & {"start", "end"} or life.decayed)
    has_recording = any(name.endswith(life.form.suffix) for name in sources)
    takes_all = options["all_files"] and not options.keys() & {"start", "end"}
    can_store = (are_plain and has_recording) or (takes_all and bool(sources))
    if options["all_files"] and None in sources.values():
        can_store = False  # a link that leads nowhere cannot be kept
    is_usual = all(options.get(key) == value for key, value in life.layout.items())
    is_usual &= not any(options.keys() - life.layout.keys() & o.keys() for o in _OTHER_LAYOUTS)
    is_usual &= "plain" not in options
    must_succeed = life.is_healthy and is_usual and not life.has_other_layout
    return _Prospects(sources, new, are_plain, must_succeed, not can_store)


def _store_files(life, name, options, stop):
    """Run repack or watch, and hold it to its report."""
    expected = _prospects(life, life.layout | options)
    if name == "repack":
        command = partial(dascodecs.repack, life.raw, life.dest)
    else:
        timing = {"once": True, "settle": 0, "poll": 0, "stop": threading.Event()}
        command = partial(dascodecs.watch, life.raw, life.dest, **timing)
    is_unusual = any(other.items() <= options.items() for other in _OTHER_LAYOUTS)
    is_altering = "plain" in options or not isinstance(options.get("codec", ""), str)
    before = read_tree(life.site)
    outcome = _run(life, name, options, partial(command, **life.layout | options), stop)

    if read_tree(life.site) != before:
        life.backup_can_mend = False
        life.has_altered_rows |= is_altering
        life.has_left_files_out |= bool(options.keys() & {"start", "end"})
        if is_unusual or is_altering:
            life.has_other_layout, life.is_healthy = True, False
        # Any job completes the exchange of stores in which an overwrite was stopped.
        if options.get("overwrite") or any(job.get("overwrite") for job, _ in life.stopped_jobs):
            life.joined, life.backup_is_ancestor = {}, False
    if outcome.error and expected.must_succeed:
        is_excused = expected.may_refuse_sources and isinstance(
            outcome.error, dascodecs.SourceError | dascodecs.OptionError
        )
        is_excused |= _is_taken(life, outcome.error)
        assert is_excused, f"{name} fails unharmed: {outcome.error!r}"
    if outcome.has_returned:
        _check_report(life, name, options, expected, outcome.result)
    check(life)

    again = partial(_store_files, name=name, options=options, stop=None)
    if life.is_finished:
        life.stopped_jobs = []
    elif not outcome.has_returned:
        life.stopped_jobs.append((options, expected.sources))
    if outcome.was_stopped:
        life.sequels = [again, again, partial(_with_other_files, names=expected.new, rule=again)]
    elif any(file and file.kind in files.HALF_COPIED_KINDS for file in expected.sources.values()):
        life.sequels = [partial(_with_whole_files, rule=again)]


def _check_report(life, name, options, expected, report):
    if life.has_altered_rows:
        return
    stored, sources = life.stored(), expected.sources

    def named(paths):
        return [str(path.relative_to(life.raw)) for path in paths]

    if name == "repack":
        added = named(source.path for source in report.sources)
        left_out = named([*report.skipped, *report.left_out])
        reported = set(added + named(report.kept)) - (life.decayed & life.links())
        lost = [key for key in sorted(reported) if (key, sources[key]) not in stored]
        assert not lost, f"repack reports files that restore does not give: {lost}"
        life.tally["files that repack joined"] += len(added)
        life.tally["files that repack kept whole"] += len(report.kept)
    else:
        added, left_out = [], named(report)
    if not (expected.must_succeed and life.is_healthy):
        return
    life.tally[f"{name} had to succeed"] += 1
    takes_all = not options.keys() & {"start", "end"}
    # In a folder, a job with a range leaves the stores that another job has begun for other files.
    is_same_job = all(job == (options, sources) for job in life.stopped_jobs)
    if takes_all or not life.is_folder or is_same_job:
        has_written = name == "repack" or bool(expected.new) > bool(left_out)
        life.is_finished |= bool(stored) and has_written

    if takes_all:
        wanted = {
            key: file
            for key, file in sources.items()
            if file and key not in life.decayed and (options["all_files"] or key in expected.new)
        }
        excused = left_out if expected.may_refuse_sources else []
        lacking = [key for key in wanted if (key, wanted[key]) not in stored and key not in excused]
        assert not lacking, f"{name} leaves sources unstored: {lacking}"
        if options["all_files"] and wanted == sources and stored:
            verdict = life.verdict()
            assert not (verdict.error or verdict.result.lacking), f"sources fail verify: {verdict}"
    for key in expected.new if expected.are_plain else added:
        file = sources[key]
        assert file.readings, f"a damaged file has joined data: {file}"
        rows = min(len(reading) for reading in file.readings)
        life.joined[file.recording] = max(rows, life.joined.get(file.recording, 0))


def _with_other_files(life, names, rule):
    """The job is resumed with other recordings, or damaged ones, under some of its files' names."""
    kind = life.random.choice(["late", "early", "garbled"])
    for name in sorted(names):
        if life.random.random() < 0.7:
            change_a_source(life, name, kind)
    rule(life)


def _with_whole_files(life, rule):
    for name, file in sorted(life.sources().items()):
        if file and file.kind in files.HALF_COPIED_KINDS and name == file.name:
            change_a_source(life, name, "long")
    rule(life)


def repack(life, overwrite=False, new_sources=True):
    random = life.random
    for _ in range(random.choice([0, 1, 1, 2]) if new_sources else 0):
        change_a_source(life)
    options = {"all_files": random.random() < 0.75}
    for name, chance in {"skip_bad": 0.2, "any_order": 0.2}.items():
        if random.random() < chance:
            options[name] = True
    if overwrite:
        options["overwrite"] = True
    if random.random() < (0.25 if overwrite else 0.08):
        options |= random.choice(_OTHER_LAYOUTS + _ALTERING_OPTIONS + _SOME_FILES)
    stop = _draw_stop(life, 0.45, _OVERWRITE_LANDMARKS if overwrite else ())
    _store_files(life, "repack", options, stop)


def stop_and_resume_with_other_files(life):
    """The journal holds work on files that have since given way to others of the same shape."""
    random = life.random
    for _ in range(2):
        change_a_source(life, kind="short")
    how = random.choice([INTERRUPT, INTERRUPT, KILL, POWER_CUT])
    options = {"all_files": True, "any_order": True}
    _store_files(life, "repack", options, Stop(how, "/time/", random.randrange(8, 30)))
    if life.sequels:
        life.sequels.pop()(life)


def overwrite(life):
    repack(life, overwrite=True)


def watch(life):
    change_a_source(life)
    _store_files(life, "watch", {"all_files": life.random.random() < 0.6}, _draw_stop(life, 0.35))


def repair(life):
    random = life.random
    places = [life.raw] if life.form.suffix and random.random() < 0.5 else []
    if life.backup.exists() and random.random() < 0.7:
        places.append(life.backup)
    _repair(life, places, random.random() < 0.25, _draw_stop(life, 0.3))


def _repair(life, places, forget, stop):
    can_mend = life.backup_can_mend and life.backup in places and not forget
    must_succeed = (life.is_healthy and life.is_finished) or can_mend
    must_succeed &= life.raw not in places or any(life.sources().values())
    details = f"from {[place.name for place in places]}, forget={forget}"
    command = partial(dascodecs.repair, life.dest, places, forget=forget)
    before = read_tree(life.dest)
    # To repair a folder is to say that the stores which its list does not name belong there.
    for file in life.foreign_files if forget else life.unlisted_foreign_files.values():
        life.oracle.add(file.name, file)
    outcome = _run(life, "repair", details, command, stop)

    if forget and not life.is_healthy:
        life.joined, life.backup_can_mend = {}, False
    if life.backup in places and not life.backup_is_ancestor and read_tree(life.dest) != before:
        life.joined = {}
    if must_succeed and not outcome.was_stopped:
        life.tally["repair had to succeed"] += 1
        problems = outcome.error or outcome.result.problems
        assert not problems, f"repair fails with all that it needs: {problems}"
    if outcome.has_returned and outcome.result.ok:
        life.tally["repair mended something"] += bool(outcome.result.mended)
        assert life.verify_passes(), f"repair succeeds, and verify fails: {life.verdict()}"
    check(life)
    if outcome.was_stopped:
        life.sequels = [partial(_repair, places=places, forget=forget, stop=None)]


def restore(life):
    """Into a folder where a file of the user's may be in the way."""
    random, folder = life.random, life.site / "back"
    expected = life.restored(life.dest)
    if expected and random.random() < 0.5:
        path = folder / random.choice(sorted(expected))
        if not path.exists():
            life.note("plant a file where restore writes", path.name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(USERS_MARK + b" %d" % life.tick())
            life.disk.sync_everything()
    _restore(life, random.random() < 0.6, _draw_stop(life, 0.5, ["/back/"] * 20))


def _restore(life, overwrite, stop):
    folder, expected = life.site / "back", life.restored(life.dest)
    is_free = overwrite or not folder.exists()
    command = partial(dascodecs.restore, life.dest, folder, all_versions=True, overwrite=overwrite)
    outcome = _run(life, "restore", f"overwrite={overwrite}", command, stop)
    if life.is_healthy and life.is_finished and is_free and not life.has_altered_rows:
        assert not outcome.error, f"restore fails unharmed: {outcome.error!r}"
    if outcome.has_returned:
        tree = read_tree(folder)
        written = {file.name: tree.get(file.name, b"is missing") for file in outcome.result}
        # A file that is there already, and has the right hash, needs nothing from a damaged store.
        needless = {file.name for file in outcome.result if file.found} - expected.keys()
        found = life.identified(written, outcome)
        assert {name: found[name] for name in found.keys() - needless} == expected, (
            "restore reports files that are not there"
        )
    elif outcome.was_stopped:
        life.sequels = [partial(_restore, overwrite=overwrite, stop=None)]


def stream(life):
    """A writer opens, flushes a few times and closes. Whatever was flushed is safe."""
    random = life.random
    kinds = [random.choice(["short", "long"]) for _ in range(random.choice([1, 2, 3]))]
    bursts = [files.recording(life.form, life.tick(), kind) for kind in kinds]
    flushed = []

    def command():
        distances = bursts[0].readings[0].distances
        shape = len(distances), life.form.dtype, files.RATE
        with dascodecs.StreamWriter(
            life.dest, *shape, distance=distances, flush_seconds=None, **life.layout
        ) as writer:
            for burst in bursts:
                life.oracle.add(str(burst.recording), burst)
                rows = burst.readings[0]
                writer.write(rows.samples, np.datetime64(int(rows.times[0]), "ns"))
                writer.flush()
                flushed.append(burst)

    outcome = _run(life, "stream", kinds, command, _draw_stop(life, 0.5, ["/data/"] * 3))
    life.backup_can_mend = False
    if life.is_healthy:
        is_excused = _is_taken(life, outcome.error)
        assert not outcome.error or is_excused, f"a stream fails unharmed: {outcome.error!r}"
        life.is_finished |= outcome.has_returned
        life.joined |= {burst.recording: len(burst.readings[0]) for burst in flushed}
    check(life)

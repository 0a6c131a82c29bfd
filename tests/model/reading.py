"""The check of `data`, `time` and `distance`: open_archive always, and a costlier reader at times.

Rows that are wrong, doubled or foreign need a warning or an error. While the archive is healthy,
not even those excuse them.
"""

import numpy as np

import dascodecs
from tests.model import readers
from tests.model.life import attempt, source_name
from tests.model.oracle import require_same_rows, require_users_clock

# How often each check also runs these.
CHANCES = {
    readers.plain_zarr: 0.04,
    readers.xarray_open_zarr: 0.03,
    readers.xarray_engine: 0.04,
    readers.open_spool: 0.03,
    readers.dascore_spool: 0.005,
    readers.xdas_engine: 0.03,
    readers.cut_to_store: 0.02,
    readers.cut_to_netcdf: 0.02,
}
_SPAN_CHANCE = _OVERVIEW_CHANCE = 0.08
# These know nothing of damage, so are held to the oracle only where verify passes.
_PLAIN = (readers.plain_zarr, readers.xarray_open_zarr)
_SPOOLS = (readers.open_spool, readers.dascore_spool)


def check_rows(life):
    """Read the archive. Returns whether open_archive gave rows that could be checked."""
    # Drawn first, so that what the readers say does not change the later steps of a seed.
    others = [reader for reader, chance in CHANCES.items() if life.random.random() < chance]
    span_draws = [life.random.random() for _ in range(5)]
    reads_overview = life.random.random() < _OVERVIEW_CHANCE
    if not life.dest.exists():
        assert not life.joined, "the archive is gone"
        return False
    if life.has_altered_rows or (life.only_verify_can_tell and not life.verify_passes()):
        return False

    with life.scratch() as scratch:
        # A job that is stopped just as it begins a store leaves an empty folder.
        stores = [store for store in life.stores() if store.is_file() or any(store.glob("*"))]
        view = readers.View(life.dest, stores, [None], scratch)
        outcome = _read(life, readers.open_archive, view)
        if _may_be_unlike(life) and isinstance(outcome.error, dascodecs.OptionError):
            view = readers.View(life.dest, view.stores, _one_of_each_width(view), scratch)
            outcome = _read(life, readers.open_archive, view) if view.likes else outcome
        expected = outcome.result if _is_held_to_oracle(life, outcome) else None
        if expected is not None:
            life.joined = _check_parts(life, outcome)
            life.may_have_strangers &= not life.verify_passes() or bool(life.foreign_files)

        for reader in others:
            # A store that is opened by its own name cannot know that it is foreign to its folder.
            is_one_by_one = reader is readers.xdas_engine and view.likes != [None]
            is_blind = reader in _PLAIN or is_one_by_one
            if not is_blind or (life.verify_passes() and not life.may_have_strangers):
                _check_other_reader(life, reader, view, expected)
        if expected and span_draws[0] < _SPAN_CHANCE:
            _check_span(life, view, expected, span_draws[1:])
        if expected and reads_overview:
            _check_overview(life, view, expected)
    return expected is not None


def _read(life, reader, view, **spans):
    outcome = attempt(reader, view, **spans)
    how = "an error" if outcome.error else "a warning" if outcome.warnings else "silence"
    life.tally[f"read by {reader.__name__}, with {how}"] += 1
    return outcome


def _may_be_unlike(life):
    return any(file.kind == "wide" for file in life.oracle.files())


def _one_of_each_width(view):
    names = {}
    for store in view.stores:
        if (dataset := attempt(dascodecs.open_archive, store).result) is not None:
            names.setdefault(dataset.sizes["distance"], store.name)
    return list(names.values())


def _is_held_to_oracle(life, outcome):
    """False if an error or a warning excuses the reader. Fails if it has no right to one."""
    if outcome.error:
        must_read = life.is_healthy and life.is_finished and life.joined
        assert not must_read, f"a reader fails unharmed: {outcome.error!r}"
        return False
    return life.is_healthy or not outcome.warnings


def _check_parts(life, outcome):
    """Compare a reader's rows with the files. Returns how many it has of each recording."""
    parts = [part for rows in outcome.result for part in life.oracle.parts_of(rows)]
    if life.form.clock == "user":
        # A store may be missing, or unfinished, or have been given to a file that came late.
        may_jump = life.was_ever_harmed or not life.is_finished or "split" in life.layout
        may_jump = (may_jump and life.is_folder) or life.has_other_layout
        # The clock runs on through a file that is not in data.
        may_skip = life.has_left_files_out or _may_be_unlike(life)
        in_data = {part.file.recording for part in parts}
        may_skip |= any(
            file.readings and file.recording not in in_data for _, file in life.stored()
        )
        for rows in outcome.result:
            require_users_clock(rows.times, life.oracle.parts_of(rows), may_skip, may_jump)
    joined = {}
    for part in parts:
        joined[part.file.recording] = max(len(part.rows), joined.get(part.file.recording, 0))
        if not outcome.warnings and not part.rows.samples[-1].any():
            assert not _was_completed(life, part.file), f"false zeros in silence: {part.file}"
    lacking = [key for key, rows in life.joined.items() if joined.get(key, 0) < rows]
    assert not lacking, f"rows are missing in silence: those of {lacking}"
    life.tally["rows compared with the files"] += sum(len(part.rows) for part in parts)
    return joined


def _was_completed(life, half_copied):
    """Whether the archive has the whole file as the newest version of the half copy's name."""
    restored = life.restored(life.dest)
    names = [source_name(name) for name, file in restored.items() if file is half_copied]
    newest = [restored[name] for name in names if name in restored]
    return bool(newest) and all(
        file.kind == "long" and file.recording == half_copied.recording for file in newest
    )


def _check_other_reader(life, reader, view, expected):
    outcome = _read(life, reader, view)
    if not _is_held_to_oracle(life, outcome):
        return
    try:
        if expected is not None:
            require_same_rows(outcome.result, expected)
        elif reader in _SPOOLS:
            _check_patches(life, outcome.result)
        else:
            for rows in outcome.result:
                life.oracle.parts_of(rows)
    except AssertionError as error:
        raise AssertionError(f"{reader.__name__}: {error}") from error


def _check_patches(life, patches):
    """A spool cuts the rows at each gap, also within a file, so they are joined again."""
    for width in {len(patch.distances) for patch in patches}:
        alike = [patch for patch in patches if len(patch.distances) == width]
        samples = np.concatenate([patch.samples for patch in alike])
        times = np.concatenate([patch.times for patch in alike])
        life.oracle.parts_of(readers.Rows(samples, times, alike[0].distances))


def _check_span(life, view, expected, draws):
    times = np.concatenate([rows.times for rows in expected])
    if not len(times):
        return
    start, end = sorted(times[int(draw * len(times))] for draw in draws[:2])
    first, last = sorted(int(draw * 7) for draw in draws[2:])
    span = np.datetime64(int(start), "ns"), np.datetime64(int(end), "ns")
    outcome = attempt(readers.open_archive, view, time=span, channel=(first, last))
    life.tally["read a span"] += 1
    if len(view.likes) > 1 or not _is_held_to_oracle(life, outcome):
        return
    rows = expected[0][(start <= times) & (times <= end)]
    columns = slice(first, last + 1)
    inside = readers.Rows(rows.samples[:, columns], rows.times, rows.distances[columns])
    require_same_rows(outcome.result, [inside])


def _check_overview(life, view, expected):
    outcome = _read(life, readers.overview, view)
    if not _is_held_to_oracle(life, outcome):
        return
    for windows, rows in zip(outcome.result, expected, strict=True):
        ends = np.concatenate([windows.starts, windows.ends])
        assert np.isin(ends, rows.times).all(), "the overview has times that no row has"
        times = rows.times[:, np.newaxis]
        is_inside = (windows.starts <= times) & (times <= windows.ends)
        assert is_inside.any(axis=1).all(), "a row is in no window of the overview"
        assert np.array_equal(windows.distances, rows.distances), "the overview has other distances"

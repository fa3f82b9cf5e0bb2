"""The checks that a case can resume the run in a folder, and the state to resume from."""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fe_nlac.case.defaults import solver_tolerance, with_defaults
from fe_nlac.case.files import case_as_written, is_a_path_key, paths_of
from fe_nlac.case.overrides import joined_key
from fe_nlac.case.schema import Case, box_measure, input_hashes, is_adaptive
from fe_nlac.errors import InputError
from fe_nlac.inputs.completion import completed_by_images
from fe_nlac.results import layout
from fe_nlac.results.checkpoint import Checkpoint, read_manifest, start_anew
from fe_nlac.results.diagnostics_csv import length_through
from fe_nlac.results.inputs import is_as_recorded
from fe_nlac.results.reader import Result, damaged, load, series_of
from fe_nlac.runtime.parallel import Ranks
from fe_nlac.timestepping.control.schedule import same_time

# These sections say how the problem is solved and recorded, and not what it is.
_FREE = "time", "output", "solver"


@dataclass(frozen=True)
class Resumed:
    """A run that is to be resumed."""

    case: Case
    """The folder's own case, with its copies of the files and the new values of the free keys."""
    changes: dict[str, list[Any]]
    """Each free key that has changed, with its old and its new value."""
    checkpoint: Checkpoint
    record: dict[str, Any]
    series: list[tuple[float, str]]
    row_bytes: int


def to_resume(folder: Path, case: Case, ranks: Ranks) -> Resumed | None:
    """Return the run to resume, or None to start anew. Nothing in the folder changes."""
    found = None
    with ranks.collective_errors():
        if ranks.rank == 0 and layout.read_record(folder):
            result, manifest = load(folder), read_manifest(folder)
            if manifest:
                before = case_as_written(manifest["case"], folder)
                reached = manifest["diagnostics"]["time"]
                found = result.info, manifest, *_continued(before, case, result, reached)
            elif is_whole_without_checkpoint(folder):
                if _continued(result.case, case, result, result.info["time"])[1].get("time.end"):
                    raise InputError(
                        f"The run in {folder} is finished, and has no checkpoint from which to "
                        f"extend it. {start_anew(folder)}"
                    )
            elif (folder / layout.CASE).exists():
                # Starting again removes results, which only the same case would bring back.
                _continued(result.case, case, result, result.info["time"])
    if (found := ranks.allgather(found)[0]) is None:
        return None
    record, manifest, case, changes = found
    checkpoint, series, row_bytes = Checkpoint(folder, manifest, ranks), [], 0
    with ranks.collective_errors():
        if ranks.rank == 0:
            series = _series(result, checkpoint.snapshots)
            row_bytes = length_through(folder, checkpoint.diagnostics)
    return Resumed(case, changes, checkpoint, record, ranks.allgather(series)[0], row_bytes)


def is_whole_without_checkpoint(folder: Path) -> bool:
    """Tell whether a run finished and lost its checkpoint, so that a restart would destroy it."""
    is_finished = (layout.read_record(folder) or {}).get("status") == "finished"
    has = [(folder / name).exists() for name in (layout.SERIES, layout.MANIFEST)]
    return is_finished and has == [True, False]


def _continued(
    before: Case, given: Case, result: Result, reached: float
) -> tuple[Case, dict[str, list[Any]]]:
    folder, shape = result.folder, result.info.get("cell", "")
    if (before.time is None) != (given.time is None):
        kind, command = ("a run in time", "run") if before.time else ("an equilibrium", "settle")
        raise InputError(
            f"{folder} holds {kind}, which only `fe-nlac {command}` resumes. {start_anew(folder)}"
        )
    asked = _by_key(given)
    assert before.domain is not None
    given = _completed(given, before)
    is_a_box = before.domain.size and not before.solids
    measure = box_measure(before.domain) if is_a_box else result.info["measure"]
    old, new = (_by_key(with_defaults(case, measure, shape)) for case in (before, given))
    changes = {
        key: [old.get(key), new.get(key)]
        for key in old | new
        if not _same(key, old.get(key), new.get(key), given, result)
    }
    if not shape and "space.quadrature" not in asked:
        changes.pop("space.quadrature", None)
    refused = [key for key in changes if key.partition(".")[0] not in _FREE]
    if is_adaptive(before) != is_adaptive(given):
        refused.append("time.tolerance")
    # A default that follows from another change is no news.
    defaults = [key for key in refused if key not in asked and key in new]
    if refused := [key for key in refused if key not in defaults] or defaults:
        listed = "; ".join(_difference(key, *changes[key]) for key in refused)
        raise InputError(
            f"The run in {folder} cannot be resumed with this case: {listed}. {start_anew(folder)}"
        )
    free = given.model_dump(include=set(_FREE), exclude_none=True)
    if "time.tolerance" in changes and given.solver.rtol == solver_tolerance(before):
        del free["solver"]["rtol"]  # It is the old default, as the folder's own case has it.
    if given.time and same_time(given.time.end, reached):
        free["time"]["end"] = reached
    elif given.time and given.time.end < reached:
        raise InputError(
            f"The run in {folder} has reached t = {reached:g}, which is past time.end = "
            f"{given.time.end:g}. Give a later end, or another --out."
        )
    case = before.updated(free)
    input_hashes(case).update(input_hashes(given))
    return case, changes


def _completed(given: Case, before: Case) -> Case:
    """Add the keys that a case leaves to its images. A run's copies stand for lost files."""
    paths, copies = paths_of(given), paths_of(before)
    lost = [
        key for key in copies if key.endswith(".image") and key in paths and not paths[key].exists()
    ]
    found = completed_by_images(given.updated({key: copies[key] for key in lost}))[0]
    return found.updated({key: paths[key] for key in lost})


def _by_key(case: Case) -> dict[str, Any]:
    tables = case.model_dump(mode="json", exclude_none=True)
    keys = {f"{name}.{key}": value for name in tables for key, value in tables[name].items()}
    if len(walls := [name for name in tables["boundary"] if name.lower() != "all"]) > 1:
        keys["boundary.NAME, in order,"] = walls  # Where two overlap, the later counts.
    if case.phases:
        keys["phases.NAME, in order,"] = list(case.phases)
    for name in case.solids or ():
        own = keys.pop(f"solids.{name}").items()
        keys |= {joined_key("solids", name, key): value for key, value in own}
    for section in "boundary", "phases", "tensions", "mobilities":
        for table in (f"{section}.{name}" for name in tables.get(section, ())):
            keys |= {f"{table}.{key}": value for key, value in keys.pop(table).items()}
    return keys


def _same(key: str, old: Any, new: Any, given: Case, result: Result) -> bool:
    if is_a_path_key(key) and old and new:
        return is_as_recorded(key, given, Path(old), result.info)
    if isinstance(old, float) and isinstance(new, float):
        # Two defaults follow the mesh's measure, whose last digits depend on the rank count.
        return math.isclose(old, new, rel_tol=1e-12 if key in ("model.eta", "scheme.c0") else 0)
    if isinstance(old, str) and isinstance(new, str):
        return re.sub("#.*", "", old).split() == re.sub("#.*", "", new).split()
    return bool(old == new)


def _difference(key: str, old: Any, new: Any) -> str:
    if is_a_path_key(key) and old and new:
        return (
            f"{key}, {new}, is not what the run began with (to resume with its own copy, give the "
            "result folder as the case)"
        )
    was, now = (
        "not set" if value is None else json.dumps(value, ensure_ascii=False)
        for value in (old, new)
    )
    return f"{key} has changed" if len(was + now) > 200 else f"{key} was {was}, and is now {now}"


def _series(result: Result, count: int) -> list[tuple[float, str]]:
    held = list(series_of(result).items())[:count]
    if len(held) < count:
        cause = ValueError(f"it lists {len(held)} of the checkpoint's {count} snapshots")
        raise damaged(result.folder / layout.SERIES, cause)
    return [(time, path.relative_to(result.folder).as_posix()) for time, path in held]

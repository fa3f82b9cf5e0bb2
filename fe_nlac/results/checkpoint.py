"""A run's state on the disk. docs/results.md gives the format.

The parts are written under new names. One rename of the manifest then replaces the checkpoint,
and only after that are the old parts removed.
"""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

import numpy as np

from fe_nlac.case.boundaries import WALL_ENERGY
from fe_nlac.case.schema import time_section
from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.discrete.initial_guess import ChangeHistory
from fe_nlac.discrete.linear_system import Site, SolverCache
from fe_nlac.discrete.records import Diagnostics, SavedBand, SavedState
from fe_nlac.equilibrium.state import EscapedSaddle, MinimiserState
from fe_nlac.errors import InputError, RunError
from fe_nlac.results import atomic_write, checkpoint_arrays, layout
from fe_nlac.results.run_state import RunState
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.parallel import Ranks
from fe_nlac.timestepping.control.state import ControlState, Saddle

FORMAT = "fe-nlac checkpoint"
FORMAT_VERSION = 1
# The fields of the controllers' states that the format knows by other names.
_STORED_AS = {"next_step": "wanted", "is_quiescent": "rests", "radius": "reach"}


class Checkpoint:
    """A checkpoint whose files have been verified. Every rank builds it from `read_manifest`."""

    def __init__(self, folder: Path, manifest: dict[str, Any], ranks: Ranks) -> None:
        self._folder, self._manifest = folder, manifest
        self.case: str = manifest["case"]
        """The case as TOML, with paths that start at the result folder."""
        self.snapshots: int = manifest["snapshots"]
        self.as_affine: bool = manifest.get("as_affine", True)
        self.wall_energy: int = manifest.get("wall_energy", 1)
        self.diagnostics = Diagnostics(**manifest["diagnostics"])
        with ranks.collective_errors():
            for part in manifest["parts"][ranks.rank :: ranks.size]:
                path = folder / layout.CHECKPOINT / part["file"]
                try:
                    if checkpoint_arrays.digest(path) != part["sha256"]:
                        raise _damaged(folder, path, "it was cut off or changed")
                except OSError as error:
                    raise _damaged(folder, path, error.strerror) from None

    def state_on(self, space: Discretisation) -> RunState:
        """Read the state for a discretisation, on any partition. Collective."""
        held, past, steps = self._manifest, self._manifest["history"], self._manifest["control"]
        columns = {site: self._table(space, site, names) for site, names in held["tables"].items()}
        nodes, control, band = columns.pop("nodes"), None, None
        if "entries" in held:
            with space.ranks.collective_errors():
                home, parts = self._folder / layout.CHECKPOINT, held["parts"]
                nodes = checkpoint_arrays.read_entries(home, parts, held["entries"], nodes)
            band = SavedBand(
                nodes["counts"].astype(int), nodes["phases"].astype(int), nodes["watched"] > 0
            )
        lengths = (self.diagnostics.dt,) if self.diagnostics.step else ()
        if steps:
            control = ControlState(**_loaded(steps, "lengths", "peak"))
            lengths = tuple(steps["lengths"]) or lengths
        changes = tuple(nodes[f"change{k}"] for k in range(len(past["lengths"])))
        history = ChangeHistory(tuple(past["lengths"]), changes, past["size"], past["count"])
        arrays: dict[str, dict[Site, Array]] = {}
        arrays |= {name: {"nodes": values} for name, values in nodes.items()}
        for site in (site for site in columns if site in space.regions):
            for name, values in columns[site].items():
                arrays.setdefault(name, {})[site] = values
        scheme = SavedState(
            diagnostics=self.diagnostics,
            initial_volume=held["initial_volume"],
            fields=tuple(nodes[f"phi{k}"] for k in range(len(lengths) + 1)),
            lengths=lengths,
            parts={**held, **arrays},
            cache=SolverCache(history, held["too_stiff"]),
            band=band,
        )
        time, minimiser = space.case.time, None
        settled = bool(time and time.steady and held["settled_by"] == time.steady)
        if found := held.get("descent"):
            saddles = tuple(EscapedSaddle(**saddle) for saddle in found["saddles"])
            minimiser = MinimiserState(**_loaded(found, "saddles"), saddles=saddles)
        saddle = Saddle(*held["saddle"]) if held.get("saddle") else None
        return RunState(scheme, control, held["initial_energy"], settled, saddle, minimiser)

    def _table(self, space: Discretisation, site: Site, names: list[str]) -> dict[str, Array]:
        parts, places = self._manifest["parts"], space.dof_coordinates(site)
        held = sum(part["tables"].get(site, {"rows": 0})["rows"] for part in parts)
        needed = held if places is None else int(space.ranks.sum(len(places)))
        with space.ranks.collective_errors():
            try:
                if needed != held:
                    raise checkpoint_arrays.MisfitError(f"it has {held} values for {needed} points")
                folder = self._folder / layout.CHECKPOINT
                return checkpoint_arrays.read_table(folder, parts, site, names, places)
            except checkpoint_arrays.MisfitError as misfit:
                raise InputError(
                    f"The checkpoint in {self._folder} is of another mesh: {misfit}. "
                    + start_anew(self._folder)
                ) from None


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """Read and verify the manifest, or return None if the folder has no checkpoint."""
    path = folder / layout.MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        name, version = manifest["format"], manifest["format_version"]
    except FileNotFoundError:
        return None
    except OSError as error:
        raise _damaged(folder, path, error.strerror) from None
    except (ValueError, KeyError, TypeError):
        raise _damaged(folder, path, "it was cut off or changed") from None
    if name == FORMAT and version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has checkpoint format version {version}, and this fe-nlac reads up to version "
            f"{FORMAT_VERSION}. Upgrade fe-nlac."
        )
    if manifest.pop("sha256", None) != _digest(manifest):
        raise _damaged(folder, path, "it was changed")
    return manifest


def write(folder: Path, space: Discretisation, state: RunState, case: str, snapshots: int) -> None:
    """Write a checkpoint. `snapshots` counts those that a resumed run is to keep. Collective."""
    ranks, home, arrays = space.ranks, folder / layout.CHECKPOINT, _tables(state)
    entries: dict[str, np.ndarray] = {}
    if band := state.scheme.band:
        entries = arrays["nodes"] | {"phases": band.phases, "watched": band.watched}
        arrays["nodes"] = checkpoint_arrays.entries_index(band.counts, ranks.rank)
    places = {site: space.dof_coordinates(site) for site in arrays}
    with ranks.collective_errors(), atomic_write.writing(home):
        taken = layout.checkpoint_parts(folder) if ranks.rank == 0 else []
        home.mkdir(exist_ok=True)
    serial = int(ranks.max(1 + max((int(p.name.partition("_")[0]) for p in taken), default=0)))
    path = home / f"{serial:06d}_{ranks.rank}.npz"
    try:
        with ranks.collective_errors():
            part = checkpoint_arrays.write_part(path, arrays, places, entries)
        parts = ranks.allgather(part)
        with ranks.collective_errors():
            if ranks.rank == 0:
                manifest: dict[str, Any] = {
                    "format": FORMAT,
                    "format_version": FORMAT_VERSION,
                    "case": case,
                }
                manifest |= {"snapshots": snapshots, **_numbers(state, space)}
                manifest["tables"] = {site: list(columns) for site, columns in arrays.items()}
                manifest |= {"entries": list(entries)} if entries else {}
                manifest["parts"] = [part for part in parts if part]
                for named in folder / layout.SNAPSHOTS, folder, home:
                    atomic_write.sync_folder(named)
                atomic_write.publish_json(
                    folder / layout.MANIFEST, manifest | {"sha256": _digest(manifest)}
                )
                atomic_write.sync_folder(home)
    except RunError:
        _remove([path])
        raise
    _remove(taken)


def start_anew(folder: Path) -> str:
    return (
        f'To go on from its last snapshot, start a new run with initial.result = "{folder}" and '
        "another --out. To start from the beginning, use --overwrite."
    )


def _remove(paths: list[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


def _tables(state: RunState) -> dict[Site, dict[str, Array]]:
    scheme = state.scheme
    nodes = {f"phi{k}": phi for k, phi in enumerate(scheme.fields)}
    nodes.setdefault("phi1", nodes["phi0"])  # The format has it at the start too.
    nodes |= {f"change{k}": change for k, change in enumerate(scheme.cache.history.changes)}
    found: dict[Site, dict[str, Array]] = {"nodes": nodes}
    for name, value in scheme.parts.items():
        if isinstance(value, Mapping) and "nodes" in value:
            nodes[name] = np.asarray(value["nodes"])
        elif isinstance(value, Mapping):
            # What lies in the bulk has a column on the walls too, even where there are none.
            for site in get_args(Site)[1:] if "bulk" in value else value:
                found.setdefault(site, {})[name] = np.asarray(value.get(site, np.empty(0)))
    return found


def _numbers(state: RunState, space: Discretisation) -> dict[str, object]:
    scheme, past, steps = state.scheme, state.scheme.cache.history, state.control
    return {
        "diagnostics": scheme.diagnostics._asdict(),
        "initial_volume": scheme.initial_volume,
        "initial_energy": state.initial_energy,
        "zeta": 0.0,  # The format has it under every constraint.
        **{name: None if isinstance(v, Mapping) else v for name, v in scheme.parts.items()},
        "too_stiff": scheme.cache.multigrid_threshold,
        "as_affine": space.extent.as_affine,
        "wall_energy": space.angles.revision if space.angles else WALL_ENERGY,
        "history": {"lengths": past.lengths, "size": past.size, "count": past.count},
        "control": _stored(steps) | {"lengths": scheme.lengths} if steps else None,
        "settled_by": time_section(space.case).steady if state.is_steady else None,
        "saddle": state.saddle,
        "descent": _stored(state.minimiser) if state.minimiser else None,
    }


def _stored(state: ControlState | MinimiserState) -> dict[str, Any]:
    return {_STORED_AS.get(name, name): value for name, value in asdict(state).items()}


def _loaded(stored: dict[str, Any], *without: str) -> dict[str, Any]:
    names = {key: name for name, key in _STORED_AS.items()}
    return {names.get(key, key): value for key, value in stored.items() if key not in without}


def _digest(manifest: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()


def _damaged(folder: Path, path: Path, why: str | None) -> InputError:
    return InputError(
        f"The checkpoint is damaged: {path} cannot be used ({why}). Copy the result folder again, "
        f"if it is a copy. {start_anew(folder)}"
    )

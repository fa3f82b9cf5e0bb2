"""A checkpoint's arrays: tables whose rows are identified by position, on any partition."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fe_nlac.discrete.linear_system import Site
from fe_nlac.geometry.extent import point_text
from fe_nlac.results import atomic_write
from fe_nlac.runtime.compiled import Array, Integers
from fe_nlac.runtime.vector_ops import spans

Columns = Mapping[str, np.ndarray]
Tables = Mapping[Site, Columns]

# Places differ between partitions by round-off: this much of the largest coordinate at most.
_SLACK = 1e-12


class MisfitError(Exception):
    """The rows are not those of this mesh."""


def write_part(
    path: Path, tables: Tables, places: Mapping[Site, Array | None], entries: Columns
) -> dict[str, Any] | None:
    """Write one rank's file. Return its entry in the manifest, or None if it has no rows.

    `entries` are columns that have several rows for each node, which `entries_index` tells.
    """
    arrays: dict[str, Any] = {}
    contents = {}
    for site, columns in tables.items():
        if count := len(next(iter(columns.values()))):
            arrays |= {f"{site}.{name}": column for name, column in columns.items()}
            contents[site] = entry = dict[str, Any](rows=count)
            if (where := places[site]) is not None:
                arrays[f"{site}.places"] = where
                entry["bounds"] = _bounds(where).tolist()
    if not arrays:
        return None
    arrays |= {f"entries.{name}": column for name, column in entries.items()}
    with atomic_write.publishing(path) as file:
        np.savez(file, **arrays)
    with atomic_write.writing(path):
        return {"file": path.name, "sha256": digest(path), "tables": contents}


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_table(
    folder: Path, parts: list[dict[str, Any]], site: Site, names: list[str], places: Array | None
) -> dict[str, Array]:
    """Read a table's columns at the given places, or all of its rows if `places` is None."""
    parts = [part for part in parts if site in part["tables"]]
    columns = {name: np.empty(0 if places is None else len(places)) for name in names}
    if places is None:
        for part in parts:
            with np.load(folder / part["file"], allow_pickle=False) as arrays:
                columns = {n: np.append(columns[n], arrays[f"{site}.{n}"]) for n in names}
        return columns
    if not len(places):
        return columns
    boxes = [np.array(part["tables"][site]["bounds"]) for part in parts]
    slack = _SLACK * max((abs(box).max() for box in boxes), default=0.0)
    low, high = _bounds(places)
    misses = np.full(len(places), np.inf)
    for part, box in zip(parts, boxes, strict=True):
        if (box[0] - slack <= high).all() and (box[1] + slack >= low).all():
            with np.load(folder / part["file"], allow_pickle=False) as arrays:
                distances, rows = _nearest(arrays[f"{site}.places"], places, slack)
                nearer = distances < misses
                misses[nearer] = distances[nearer]
                for name in names:
                    columns[name][nearer] = arrays[f"{site}.{name}"][rows[nearer]]
    if misses.max() > slack:
        place = point_text(places[misses.argmax()])
        raise MisfitError(f"it has no value near {place}")
    return columns


def entries_index(counts: Integers, rank: int) -> dict[str, np.ndarray]:
    """Return the columns that locate each node's entries in the file of `rank`."""
    firsts = np.cumsum(counts, dtype=np.int64) - counts
    return {"counts": counts, "firsts": firsts, "rank": np.full(counts.size, rank, np.int32)}


def read_entries(
    folder: Path, parts: list[dict[str, Any]], names: list[str], index: Columns
) -> dict[str, np.ndarray]:
    """Read the entries' columns, and their `counts`, for the nodes of an `entries_index`."""
    counts, firsts, ranks = (index[name].astype(np.int64) for name in ("counts", "firsts", "rank"))
    rows, homes = spans(firsts, firsts + counts), np.repeat(ranks, counts)
    columns = {name: np.empty(rows.size) for name in names}
    for part in parts:
        if (own := homes == int(Path(part["file"]).stem.partition("_")[2])).any():
            with np.load(folder / part["file"], allow_pickle=False) as arrays:
                for name in names:
                    columns[name][own] = arrays[f"entries.{name}"][rows[own]]
    return columns | {"counts": counts}


def _bounds(places: Array) -> Array:
    return np.array([[x.min() for x in places.T], [x.max() for x in places.T]])


def _nearest(held: Array, wanted: Array, slack: float) -> tuple[Array, Any]:
    """Return, for each wanted place, the distance to the nearest stored one, and its row."""
    if np.array_equal(held, wanted):
        return np.zeros(len(held)), np.arange(len(held))
    from scipy.spatial import KDTree

    return KDTree(held, balanced_tree=False).query(wanted, distance_upper_bound=2 * slack)

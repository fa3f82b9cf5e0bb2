"""The volumes and the multipliers that a run has recorded for its drops."""

from typing import NamedTuple

import numpy as np
from scipy import spatial

from fe_nlac.analysis.level_sets import Field
from fe_nlac.results.phase_records import reading_record
from fe_nlac.results.reader import Result
from fe_nlac.runtime.compiled import Array, Indices


class DropRecords(NamedTuple):
    """Each region's recorded volume and multiplier, or NaN if it had no constraint of its own."""

    volumes: Array
    multipliers: Array


class Trapped(NamedTuple):
    """The volume of each fluid that is cut off from its reservoir."""

    inner: float
    outer: float
    has_outer_regions: bool
    """Whether some of the outer fluid has a pressure of its own."""


def trapped_at(run: Result, time: float) -> Trapped:
    with reading_record(run, time) as record:
        return Trapped(record["trapped_inner"], record["trapped_outer"], bool(record["outer"]))


def drop_records_at(run: Result, time: float, field: Field, owners: Indices) -> DropRecords:
    """Read a snapshot's records. `owners` has the region of each of the field's points, or −1."""
    count = owners.max(initial=-1) + 1
    with reading_record(run, time) as record:
        drops = record["drops"]
        rows = np.array([[*d["point"], d["volume"], d["pressure"]] for d in drops], float)
    if not (drops and count):
        return DropRecords(*np.full((2, count), np.nan))
    # By cells, since two pores that touch at a corner have points at one position.
    cells = field.cells[owners[field.cells].max(axis=1) >= 0]
    centres = sum(field.points[corner] for corner in cells.T) / cells.shape[1]
    nearest = spatial.KDTree(centres, balanced_tree=False).query(rows[:, :3])[1]
    regions = owners[cells[nearest]].max(axis=1)
    # Two that are about to merge may be one region here.
    volumes = np.bincount(regions, rows[:, 3], count).astype(float)
    volumes[volumes == 0] = np.nan
    return DropRecords(volumes, np.bincount(regions, rows[:, 3] * rows[:, 4], count) / volumes)

"""The file beside a snapshot of several phases, which lists their volumes and pressures."""

import json
from typing import NamedTuple

import numpy as np

from fe_nlac.case.phases import PhaseTable, phase_table
from fe_nlac.results.reader import Result, damaged, series_of
from fe_nlac.runtime.compiled import Array


class PhaseRecords(NamedTuple):
    """Each phase's volume and pressure. A pressure that was not yet known is NaN."""

    volumes: Array
    pressures: Array


def table_of(run: Result) -> PhaseTable:
    """Return a result's phases. Its record has the names of a label map's."""
    return phase_table(run.case, run.info.get("phases"))


def phase_records_at(run: Result, time: float) -> PhaseRecords:
    path = series_of(run)[time].with_suffix(".json")
    try:
        phases = json.loads(path.read_bytes())["phases"]
        return PhaseRecords(*np.array([(p["volume"], p["pressure"]) for p in phases], float).T)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise damaged(path, error) from None

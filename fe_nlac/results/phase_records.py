"""The JSON file beside a snapshot, and the volumes and pressures of phases that it lists."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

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


@contextmanager
def reading_record(run: Result, time: float) -> Iterator[Any]:
    """Yield the content of a snapshot's JSON file. A fault in the block reports it as damaged."""
    path = series_of(run)[time].with_suffix(".json")
    try:
        yield json.loads(path.read_bytes())
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise damaged(path, error) from None


def phase_records_at(run: Result, time: float) -> PhaseRecords:
    with reading_record(run, time) as record:
        rows = [(phase["volume"], phase["pressure"]) for phase in record["phases"]]
        return PhaseRecords(*np.array(rows, float).T)

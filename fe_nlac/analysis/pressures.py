"""The pressure inside the drops, less that outside, from a run's multiplier and its case."""

import math

import numpy as np

from fe_nlac.analysis.drop_records import drop_records_at
from fe_nlac.analysis.level_sets import Field
from fe_nlac.case.formulas import formula_of, gravity_of
from fe_nlac.case.model import holds_the_total
from fe_nlac.results import layout
from fe_nlac.results.reader import Result, damaged
from fe_nlac.runtime.compiled import Array, Indices


def row_at(run: Result, time: float) -> int:
    """The row of the diagnostics that a snapshot belongs to."""
    for row in np.flatnonzero(run.diagnostics["time"] == time)[:1]:
        return int(row)
    raise damaged(run.folder / layout.DIAGNOSTICS, ValueError(f"it has no row at t = {time:g}"))


class Pressures:
    """The pressures of the step that led to a snapshot. The start has those of the first step."""

    def __init__(self, run: Result, time: float) -> None:
        self._model, self._imposed = run.case.model, formula_of(run.case, "model.pressure")
        self._snapshot = run, time
        gravity = gravity_of(run.case)
        self.weight = (self._model.density or 0.0) * np.pad(gravity, (0, 3 - len(gravity)))
        """The specific weight Δρ g."""
        self._multiplier, self._time, columns = 0.0, time, run.diagnostics
        if holds_the_total(self._model):
            row, self._multiplier = max(1, row_at(run, time)), math.nan
            if row < columns["time"].size:
                self._multiplier = columns["multiplier"][row]
                self._time = columns["time"][row] - columns["dt"][row] / 2

    def multipliers(self, field: Field, drops: Indices) -> Array:
        """Return each drop's multiplier, given each point's drop. The last is for the number −1."""
        if self._model.constraint not in ("drops", "trapped"):
            return np.full(drops.max(initial=-1) + 2, self._multiplier)
        own = np.append(drop_records_at(*self._snapshot, field, drops).multipliers, np.nan)
        return np.where(np.isnan(own), self._multiplier, own)

    def at(self, points: Array, multipliers: Array | None = None) -> Array:
        """Return the pressure at points, given their drops' multipliers or else by the mean one."""
        own = self._multiplier if multipliers is None else multipliers
        return own + self._imposed_at(points) + points @ self.weight

    def at_the_origin(self) -> float:
        return float(self.at(np.zeros((1, 3)))[0])

    def imposed_at_the_origin(self) -> float:
        return float(np.ravel(self._imposed_at(np.zeros((1, 3))))[0])

    def _imposed_at(self, points: Array) -> Array:
        assert self._imposed is not None
        return self._imposed(dict(zip("xyz", points.T, strict=True)) | {"t": self._time})

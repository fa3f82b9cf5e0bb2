"""A case's coefficients at one backend's points: those of the bulk, and then those of its walls."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fe_nlac.case.formulas import mobility_formula, potential_formula, source_formula
from fe_nlac.case.schema import Case
from fe_nlac.compiled import Array
from fe_nlac.errors import InputError, RunError, StrayedError
from fe_nlac.model.interface import REST_DEPTH
from fe_nlac.model.mobility import Mobility
from fe_nlac.model.potential import DoubleWell, OwnPotential
from fe_nlac.model.wetting import Wetting
from fe_nlac.parallel import Ranks
from fe_nlac.sums import dot

# As the root's argument nears zero its slope grows without bound, and the run goes wrong.
_LEAST_SHARE_OF_C0 = 0.01


class Physics:
    """`points` gives the bulk's positions. `walls` has cos θ and the measure at each wall point."""

    def __init__(
        self,
        case: Case,
        ranks: Ranks,
        measure: float,
        points: Callable[[], Array],
        walls: tuple[Array, Array] | None,
    ) -> None:
        assert case.scheme.c0 is not None
        model, self._ranks, self._c0 = case.model, ranks, case.scheme.c0
        self._pointwise = case.scheme.method == "eq"
        own, mobility, self._source = (
            potential_formula(case),
            mobility_formula(case),
            source_formula(case),
        )
        self.potential = OwnPotential(own, model.gamma2) if own else DoubleWell(model.gamma2)
        self.mobility = Mobility(
            mobility, points() if mobility.variables - {"phi"} else None, ranks
        )
        self._points = points() if self._source else np.empty((0, 3))
        self.wetting = None
        if walls is not None:
            self.wetting = Wetting(*walls, self.potential.tension(model.gamma1), model.width)
            if not (own or self._pointwise):
                depth = float(ranks.sum(self.wetting.depth()))
                self._require_c0(REST_DEPTH * model.gamma2 * measure + depth)
        self.guarded = bool(own) or walls is not None
        """Whether R can fall below −C₀."""
        self.plain = not self.mobility.varies and self._source is None
        """Whether the mobility is one number, and there is no source."""
        self.driven = self._source is not None and "t" in self._source.variables
        self.relaxation_time = 1 / (self.mobility.greatest * model.gamma2)
        """That in which an interface finds its profile."""
        self.first_step = min(case.time.step or 0.03 * self.relaxation_time, case.time.end)
        self.source(self.first_step / 2, InputError)

    def source(self, time: float, fault: type[Exception] = RunError) -> Array | None:
        if self._source is None:
            return None
        try:
            with self._ranks.together():
                return self._source.finite_at(self._points, t=time)
        except InputError as error:
            raise fault(str(error)) from None

    def source_defect(self, time: float, dt: float) -> float:
        """By how much ΔtS at a step's middle misses its integral, as a root mean square."""
        if not self.driven:
            return 0.0
        # Just inside the step, since S need not be finite at the run's start or end.
        first, middle, last = (self.source(time + share * dt) for share in (1e-3, 0.5, 1 - 1e-3))
        assert first is not None and middle is not None and last is not None
        bend = first + last - 2 * middle
        squares, count = self._ranks.sum([dot(bend, bend), bend.size])
        return dt / 6 * math.sqrt(squares / count)

    def work(
        self, weights: Any, change: Array, dt: float, mobility: Array | float, source: Array | None
    ) -> tuple[float, float]:
        """The two terms of the energy law, ∫d²/(M̄Δt) and ∫dS/M̄."""
        drag = weights * change / mobility
        sums = dot(drag, change) / dt, 0.0 if source is None else dot(drag, source)
        dissipation, supplied = self._ranks.sum(sums).tolist()
        return dissipation, supplied

    def guard(self, rest: Array, derivative: Array, total: float) -> None:
        """Stop unless R and R′ are finite, and the auxiliary's root is well above zero."""
        least, broken = total, not np.isfinite(derivative).all()
        if self._pointwise:
            least = rest.min(initial=math.inf)
        depth, broken = self._ranks.max([np.nan_to_num(-least), broken or math.isnan(total)])
        if broken and isinstance(self.potential, OwnPotential):
            raise StrayedError(
                "model.potential or its derivative is not finite at a value that φ has taken. "
                "Define it a little beyond [0, 1] too, with where() or max(), or shorten time.step."
            )
        if not broken and self._c0 - depth < _LEAST_SHARE_OF_C0 * self._c0:
            raise StrayedError(
                f"scheme.c0 = {self._c0:g} is too small: the energy under the auxiliary's square "
                f"root has fallen to {-depth:.4g}, and C₀ must stay well clear of its size. Raise "
                "scheme.c0, or shorten time.step if φ has strayed far from [0, 1]."
            )

    def _require_c0(self, limit: float) -> None:
        if self._c0 <= limit:
            raise InputError(
                f"scheme.c0 = {self._c0:g} is too small to keep the square root of sav real, with "
                f"these contact angles. Make it well greater than {limit:g}."
            )

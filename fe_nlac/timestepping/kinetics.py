"""The mobility and the source of the gradient flow, and the time scales that follow from them."""

import math

import numpy as np

from fe_nlac.case.formulas import formula_of, mobility_formula, time_dependent_keys
from fe_nlac.case.schema import time_section
from fe_nlac.discrete.step import Step
from fe_nlac.dofs.layout import Layout
from fe_nlac.errors import InputError, RunError
from fe_nlac.physics.mobility import Mobility
from fe_nlac.runtime.compiled import Array, Coefficient
from fe_nlac.runtime.vector_ops import dot


class Kinetics:
    """M and S of ∂φ/∂t = −M δF/δφ + S, at the bulk's points. Every method is collective."""

    def __init__(self, layout: Layout) -> None:
        space = layout.space
        self._space, self._ranks, case = space, space.ranks, space.case
        mobility, self._source = mobility_formula(case), formula_of(case, "model.source")
        points = space.points() if mobility.variables - {"phi"} else None
        self.mobility = Mobility(mobility, space.physics.wells, points, space.ranks)
        self.greatest = self.mobility.greatest * layout.greatest_mobility
        self._points = space.points() if self._source else np.empty((0, 3))
        self.time_dependent = bool(time_dependent_keys(case))
        """Whether anything in the case depends on the time."""
        self.relaxation_time = 1 / (self.greatest * space.physics.gamma2)
        """τ = 1/Mγ₂. A distortion of the profile decays at the rate 1.5/τ."""
        self.profile_time = 5 * self.relaxation_time
        """The time by which a profile's distortion is below 10⁻³, and a multiplier a pressure."""
        self.diffusivity = self.greatest * space.physics.effective_gamma1
        """Mγ₁, which is an interface's speed over its curvature."""
        self.crossing_time = space.extent.side**2 / self.diffusivity
        """The time in which curvature moves an interface across the domain."""
        time = time_section(case)
        self.first_step = min(time.step or 0.03 * self.relaxation_time, time.end)
        """A step for the trial solve, which only tests the case before the run."""
        self.source(self.first_step / 2, InputError)

    def nodal_mobility(self, phi: Array) -> Coefficient:
        """Return the mobility at the nodes, which under Gauss quadrature no step needs."""
        space, mobility = self._space, self.mobility
        if mobility.varies and space.case.space.quadrature == "gauss":
            try:
                formula, wells = mobility_formula(space.case), space.physics.wells
                mobility = Mobility(formula, wells, space.nodes(), space.ranks)
            except InputError:  # It need not be finite on a wall.
                return mobility.greatest
        values = mobility.of(phi)
        return mobility.extrapolated(values, values, 0.0)

    def source(self, time: float, failure: type[Exception] = RunError) -> Array | None:
        """Return S at a time, if the case has a source."""
        if self._source is None:
            return None
        try:
            with self._ranks.collective_errors():
                return self._source.finite_at(self._points, t=time) / self._space.physics.wells.gap
        except InputError as error:
            raise failure(str(error)) from None

    def source_error(self, time: float, dt: float) -> float:
        """Return the midpoint rule's error in ∫S dt over a step, as a root mean square."""
        if self._source is None or "t" not in self._source.variables:
            return 0.0
        # Just inside the step, since S need not be finite at the run's start or end.
        first, middle, last = (self.source(time + share * dt) for share in (1e-3, 0.5, 1 - 1e-3))
        assert first is not None and middle is not None and last is not None
        second = first + last - 2 * middle
        squares, count = self._ranks.sum([dot(second, second), second.size])
        return dt / 6 * math.sqrt(squares / count)

    def work(
        self, layout: Layout, d: Array | None, squares: float, step: Step
    ) -> tuple[float, float]:
        """Return ∫d²/M̄ and ∫dS/M̄, from d at the layout's points and from ∫d²."""
        if isinstance(step.mobility, float) and step.source is None:
            return squares / step.mobility, 0.0
        assert d is not None
        drag = layout.weights * d / layout.from_quadrature(step.mobility)
        sums = self._ranks.sum(
            [dot(drag, d), 0.0 if step.source is None else dot(drag, step.source)]
        )
        return float(sums[0]), float(sums[1])

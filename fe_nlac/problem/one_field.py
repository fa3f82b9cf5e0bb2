"""The problem of one field, whose linear systems the backend solves."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fe_nlac.constraints.drop_volumes import DropVolumes
from fe_nlac.constraints.one_volume import FieldConstraint, Lagrange, Penalty
from fe_nlac.constraints.trapped_volumes import TrappedVolumes
from fe_nlac.constraints.volume_functional import VolumeFunctional
from fe_nlac.discrete.discretisation import (
    Discretisation,
    FieldTrustRegionSolver,
    TrustRegionSolver,
)
from fe_nlac.discrete.linear_system import (
    FormData,
    LinearSystem,
    PointwiseTerms,
    QuadraticModel,
    Solution,
    SolverCache,
)
from fe_nlac.discrete.step import Step
from fe_nlac.dofs.dense import Dense
from fe_nlac.energy.auxiliary_variables import AuxiliaryVariable
from fe_nlac.energy.friction import friction_of
from fe_nlac.energy.one_field import FieldEnergy
from fe_nlac.energy.terms import Term
from fe_nlac.problem.composition import Problem
from fe_nlac.problem.evolution import Evolution
from fe_nlac.runtime.compiled import Array, Coefficient
from fe_nlac.runtime.vector_ops import add_product

CONSTRAINTS = {kind.name: kind for kind in (FieldConstraint, Penalty, Lagrange, DropVolumes)}
CONSTRAINTS[TrappedVolumes.name] = TrappedVolumes

FieldProblem = Problem[Dense, FieldEnergy, FieldConstraint]
FieldEvolution = Evolution[Dense, FieldEnergy, FieldConstraint]


def field_problem(space: Discretisation, user_terms: Iterable[Term] = ()) -> FieldProblem:
    """Compose the problem of a case that has one field. Collective."""
    constraint = CONSTRAINTS[space.case.model.constraint](space, VolumeFunctional(space))
    energy = FieldEnergy.of_case(space, user_terms)
    return Problem(Dense(space), energy, constraint, BackendSolver(space), friction_of(space))


class BackendSolver:
    """A `LinearSolver` that states each system pointwise, and hands it to the discretisation."""

    def __init__(self, space: Discretisation) -> None:
        self._space = space
        self._last_a: tuple[float, Coefficient, Coefficient, float] | None = None

    def prepare(self, problem: FieldProblem, auxiliary: AuxiliaryVariable, step: Step) -> None:
        self._space.prepare(self._system(problem, auxiliary, step))

    def solve_step(
        self, problem: FieldProblem, auxiliary: AuxiliaryVariable, step: Step
    ) -> Solution:
        return self._space.solve(self._system(problem, auxiliary, step))

    def remember(self, cache: SolverCache, dt: float, d: Array, size: float) -> SolverCache:
        history = cache.history.after(dt, d, size, self._space.ranks)
        return SolverCache(history, cache.multigrid_threshold)

    def trust_region(
        self, problem: FieldProblem, hessian: Any, shift: float, deflated: Sequence[Array]
    ) -> TrustRegionSolver:
        """Return the backend's solver for H + shift W, without deflation.

        A drop has so few null modes that the shift keeps the steps along them short.
        """
        damping = shift * hessian.masses

        def times(x: Array) -> Array:
            add_product(damping, x, out := hessian.times(x))
            return out

        diagonal, jacobian = hessian.of_energy.row_sums() + damping, hessian.jacobian
        if hessian.of_friction is not None:
            diagonal += hessian.of_friction
        volume = jacobian.gradient, hessian.penalty_coefficient, jacobian.partition
        self._trust_region.set_model(QuadraticModel(times, diagonal, shift, *volume))
        return self._trust_region

    @functools.cached_property
    def _trust_region(self) -> FieldTrustRegionSolver:
        return self._space.trust_region_solver()

    def _system(
        self, problem: FieldProblem, auxiliary: AuxiliaryVariable, step: Step
    ) -> LinearSystem:
        regions = {
            site: PointwiseTerms(step.now.at_points[site], beta, a=beta)
            for site, beta in problem.energy.beta.items()
        }
        regions["bulk"].a, least_a = self._bulk_a(problem.energy, step.dt, step.mobility)
        if step.source is not None:
            regions["bulk"].load = step.source / step.mobility
        if step.friction:
            regions["walls"].a = regions["walls"].a + step.friction[0]
            regions["walls"].load = step.friction[1]
        system = LinearSystem(
            dt=step.dt,
            phi=step.past.levels[0].u,
            k_phi=step.now.product,
            regions=regions,
            least_a=least_a,
            is_heterogeneous=isinstance(step.mobility, np.ndarray),
            cache=step.cache,
            form_data=functools.partial(self._form_data, problem, auxiliary, step),
        )
        auxiliary.add_to(system, step)
        problem.constraint.add_to(system, step)
        return system

    def _bulk_a(
        self, energy: FieldEnergy, dt: float, mobility: Coefficient
    ) -> tuple[Coefficient, float]:
        """Return the bulk's coefficient a = β + 1/MΔt, and a lower bound on it.

        The value is cached, since a solver keeps its matrix while a is the same object.
        """
        if not (self._last_a and self._last_a[0] == dt and self._last_a[1] is mobility):
            is_field = isinstance(mobility, np.ndarray)
            most = self._space.ranks.max(np.max(mobility, initial=0.0)) if is_field else mobility
            least = energy.least_beta + 1 / (float(most) * dt)
            self._last_a = dt, mobility, energy.beta["bulk"] + 1 / (mobility * dt), least
        return self._last_a[2:]

    def _form_data(
        self, problem: FieldProblem, auxiliary: AuxiliaryVariable, step: Step
    ) -> FormData:
        space, levels = self._space, []
        for weight, level in zip(step.past.weights, step.past.levels, strict=True):
            phi = {site: space.regions[site].at_points(level.u) for site in level.slopes}
            terms = {t.name: (t.site, t.coefficients(phi[t.site])) for t in problem.energy.terms}
            levels.append((level.u, {"weight": weight, "total": level.nonlinear}, terms))
        source, measure = (
            0.0 if step.source is None else step.source,
            space.case.model.volume_measure,
        )
        numbers = {
            "dt": step.dt,
            "mobility": step.mobility,
            "source": source,
            "growth": step.growth,
        }
        parts = auxiliary.forms() | problem.constraint.forms()
        if problem.friction:
            stiffness, load = step.friction or np.zeros((2, problem.friction.law.bound.size))
            parts["friction"] = {"stiffness": {"walls": stiffness}, "load": {"walls": load}}
        return FormData({**numbers, "volume_measure": measure}, levels, parts)

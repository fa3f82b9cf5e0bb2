"""The linear solver of several phases: projected CG on the narrow band, or the UFL form.

The multipliers take up what they can of the right-hand side and of each product, in the metric of
the matrix's diagonal D. So D⁻¹ of every residual keeps the volumes, and PETSc's Krylov method
needs no knowledge of them (Gould, Hribar and Nocedal, 2001).
"""

import functools
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from fe_nlac.case.sections import is_assembled
from fe_nlac.constraints.phase_volumes import PhaseVolumes
from fe_nlac.discrete.band_backend import BandDiscretisation, PhaseFormData, PhaseFormSolver
from fe_nlac.discrete.discretisation import KrylovSolver, Operator, StoppingCriterion
from fe_nlac.discrete.initial_guess import ROUND_OFF, galerkin_scale, guess_from_fields
from fe_nlac.discrete.jacobian import ConstraintJacobian
from fe_nlac.discrete.linear_system import Solution, SolverCache
from fe_nlac.discrete.step import Step
from fe_nlac.dofs.narrow_band import NarrowBand
from fe_nlac.energy.auxiliary_variables import Sav
from fe_nlac.energy.phases import PhaseEnergy
from fe_nlac.errors import RunError
from fe_nlac.problem.composition import Problem
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.vector_ops import add_multiple, combine, dot, dots, weighted_dot

PhaseProblem = Problem[NarrowBand, PhaseEnergy, PhaseVolumes]


@dataclass(frozen=True)
class BandSolverParameters:
    """The iteration limits of the band's solvers. `benchmarks/constants.py` varies the last two."""

    max_step_iterations: int = 10_000
    max_newton_iterations: int = 2000
    inner_rtol: float = 0.1
    max_inner_iterations: int = 40
    """The eigensolver's preconditioner is an inner CG. A better one would only repeat its work."""


LIMITS = BandSolverParameters()


class ProjectedSystem:
    """A symmetric operator on the null space of the constraints' Jacobian. Collective.

    `diagonal` is D at each active node. A `preconditioner` takes the place of D⁻¹.
    """

    def __init__(
        self,
        problem: PhaseProblem,
        eta: Array,
        operator: Operator,
        diagonal: Array,
        preconditioner: Operator | None,
    ) -> None:
        self.jacobian: ConstraintJacobian = problem.constraint.jacobian_in(eta, diagonal)
        self._operator, self._preconditioner = operator, preconditioner
        active = problem.layout.active
        self._ranks, self._inverse = active.ranks, active.expand_or_scalar(1 / diagonal)
        self._noise = ROUND_OFF * math.sqrt(self._ranks.sum(diagonal.sum()))

    def times(self, x: Array, out: Array) -> Array:
        """Put A x + Bᵀp into `out`, and return the multipliers p that project it."""
        self._operator(x, out)
        return self.jacobian.balance(out)

    def solve(
        self, krylov: KrylovSolver, b: Array, until: StoppingCriterion, guess: Array | None = None
    ) -> tuple[Array, int]:
        """Return the solution for the projection of b, and the count of iterations."""
        self.jacobian.balance(b := b.copy())
        size = math.sqrt(self._ranks.sum(weighted_dot(self._inverse, b, b)))
        if size <= self._noise:
            return np.zeros_like(b), 0
        x = np.zeros_like(b) if guess is None else self.jacobian.project(guess)
        until = until._replace(rtol=max(until.rtol, self._noise / size))
        return x, krylov.solve(self.times, self._precondition, b, x, until)

    def _precondition(self, residual: Array, out: Array) -> None:
        if self._preconditioner is None:
            np.multiply(self._inverse, residual, out=out)
        else:
            self._preconditioner(residual, out)
            self.jacobian.project(out)


@dataclass(frozen=True)
class _TrustRegion:
    """The `TrustRegionSolver` of a narrow band: Steihaug's method on the projected system."""

    system: ProjectedSystem
    steihaug: KrylovSolver
    inner: KrylovSolver

    def precondition(self, residual: Array) -> Array:
        until = StoppingCriterion(LIMITS.inner_rtol, LIMITS.max_inner_iterations)
        return self.system.solve(self.inner, residual, until)[0]

    def solve(self, force: Array, rtol: float, radius: float) -> tuple[Array, int]:
        until = StoppingCriterion(rtol, LIMITS.max_newton_iterations, radius)
        return self.system.solve(self.steihaug, force, until)


class BandSolver:
    """The `LinearSolver` of a narrow band."""

    def __init__(self, space: BandDiscretisation) -> None:
        self._space, self._ranks = space, space.ranks
        self._krylov = functools.cache(space.krylov_solver)
        self._form_solver: PhaseFormSolver | None = None
        self._preconditioned: tuple[object, Array] | None = None

    def prepare(self, problem: PhaseProblem, auxiliary: Sav, step: Step) -> None:
        if is_assembled(solver := self._space.case.solver) or solver.petsc:
            with suppress(RunError):  # A failure to converge is left for the run to report.
                self.solve_step(problem, auxiliary, step)

    def solve_step(self, problem: PhaseProblem, auxiliary: Sav, step: Step) -> Solution:
        solve = self._solve_form if is_assembled(self._space.case.solver) else self._solve_projected
        d, multipliers, iterations = solve(problem, auxiliary, step)
        rho = float(self._ranks.sum(dot(step.slope["bulk"], d)))
        return Solution(d, {auxiliary.name: rho}, multipliers, iterations, step.cache)

    def remember(self, cache: SolverCache, dt: float, d: Array, size: float) -> SolverCache:
        return cache  # The guess comes from the stored fields, which saves memory.

    def trust_region(
        self, problem: PhaseProblem, hessian: Any, shift: float, deflated: Sequence[Array]
    ) -> _TrustRegion:
        """Return a solver whose model is as steep as a well along each deflated vector.

        A foam has too many null modes for the shift alone to keep the steps along them short.
        """
        active, coefficients = problem.layout.active, problem.energy.coefficients
        damping, steepness = shift * problem.layout.node_masses(), 4 * coefficients.m
        by_entry = active.expand_or_scalar(damping)

        def times(x: Array, out: Array) -> None:
            hessian.of_energy.times(x, by_entry, out)
            overlaps = self._ranks.sum([dot(x, vector) for vector in deflated]) if deflated else ()
            for vector, overlap in zip(deflated, overlaps, strict=True):
                add_multiple(steepness * overlap, vector, out)

        wells = 2 * coefficients.m * active.masses
        system = self._system(problem, hessian.u, times, coefficients.kappa, wells, damping)
        return _TrustRegion(system, self._krylov(True, True), self._krylov(False, False))

    def _solve_projected(
        self, problem: PhaseProblem, auxiliary: Sav, step: Step
    ) -> tuple[Array, Array, int]:
        """Solve (W/Δt + β + κ/2 K + s sᵀ) d = −∇(quadratic energy) − 2r s + Bᵀp, with B d = δ."""
        active, slope, half = (
            problem.layout.active,
            step.slope["bulk"],
            problem.energy.coefficients.kappa / 2,
        )
        reaction = problem.layout.node_masses(step.mobility) / step.dt + problem.energy.beta
        by_entry, rtol = active.expand_or_scalar(reaction), self._space.case.solver.rtol

        def times(x: Array, out: Array) -> None:
            active.stiffness.times(x, half, by_entry, out=out)
            add_multiple(float(self._ranks.sum(dot(slope, x))), slope, out)

        system = self._system(problem, step.past.u, times, half, reaction)
        assert rtol is not None and step.now.product is not None
        b = combine((-1.0, -2 * auxiliary.value), (step.now.product, slope), np.empty(active.size))
        particular, product = None, np.empty(active.size)
        if np.any(step.growth):
            times(particular := system.jacobian.project(np.zeros_like(b), step.growth), product)
            b -= product
        multipliers = system.jacobian.balance(b)
        until = StoppingCriterion(rtol, LIMITS.max_step_iterations, must_converge=True)
        d, iterations = system.solve(self._krylov(False, True), b, until, _guess(step))
        reactions = system.times(d, product)
        d *= (scale := galerkin_scale(*self._ranks.sum(dots(d, (b, product))).tolist()))
        if particular is not None:
            d += particular
        return d, multipliers - scale * reactions, iterations

    def _system(
        self,
        problem: PhaseProblem,
        eta: Array,
        operator: Operator,
        scale: float,
        reaction: Array,
        damping: Array | float = 0.0,
    ) -> ProjectedSystem:
        """Project an operator whose sparse part is near scale K + reaction + damping."""
        active, chosen = problem.layout.active, self._chosen_preconditioner
        if chosen:  # It is set up again only when the band or the reaction term has changed.
            last = self._preconditioned
            if self._ranks.any(
                not (last and last[0] is active and np.allclose(last[1], reaction, 0.1, 0))
            ):
                chosen.set_rows(*active.stiffness.rows(scale, active.expand(reaction)))
                self._preconditioned = active, reaction
        diagonal = reaction + damping + scale * active.graph.diagonal[active.nodes]
        return ProjectedSystem(problem, eta, operator, diagonal, chosen.apply if chosen else None)

    @functools.cached_property
    def _chosen_preconditioner(self) -> Any:
        return self._space.sparse_preconditioner()

    def _solve_form(
        self, problem: PhaseProblem, auxiliary: Sav, step: Step
    ) -> tuple[Array, Array, int]:
        energy, some, count = (
            problem.energy,
            problem.constraint.constrained,
            problem.layout.active.count,
        )
        coefficients, potential = energy.coefficients, energy.coefficients.gravity_potential
        now, extrapolated = (u.reshape(-1, count).T for u in (step.past.levels[0].u, step.past.u))
        data = PhaseFormData(
            fields=now,
            extrapolated=extrapolated,
            numbers={
                "dt": step.dt,
                "mobility": step.mobility,
                "total": energy.nonlinear(step.past.u)[0],
                "kappa": coefficients.kappa,
                "m": coefficients.m,
                "beta": coefficients.split,
                "excess": auxiliary.excess,
                "c0": auxiliary.c0,
                "potential": 0.0 if potential is None else potential,
            },
            couplings=coefficients.couplings,
            bend=problem.layout.active.bend,
            densities=coefficients.densities,
            walls=coefficients.walls.form_data if coefficients.walls else None,
            terms={term.name: term.coefficients(now[0]) for term in coefficients.terms},
            constrained=some,
            growth=np.broadcast_to(step.growth, count)[some],
        )
        self._form_solver = self._form_solver or self._space.phase_form_solver(data)
        multipliers = np.zeros(count)
        d, multipliers[some], iterations = self._form_solver.solve(data)
        return d.T.ravel(), multipliers, iterations


def _guess(step: Step) -> Array | None:
    """Extrapolate the past fields, unless this step is far longer than the last."""
    lengths = step.past.lengths
    if not lengths or step.dt > 4 * lengths[0]:
        return None
    return guess_from_fields(step.dt, [level.u for level in step.past.levels], lengths)

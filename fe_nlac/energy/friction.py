"""Advancing and receding angles, as dry friction on the walls.

The wall has the energy of the mean cosine. A change of its wetted share g(φ) dissipates k |Δg|,
where k = σ (cos θᵣ − cos θₐ)/2, so a contact line sticks between the two angles. The law is
elastic–perfectly plastic: the traction k s g′ has s = clip((g − anchor)/ε, −1, 1), and the anchor
is dragged along while |s| = 1. Unlike a rounded |·|, that does not creep.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.discrete.linear_system import Site, Solution
from fe_nlac.discrete.step import SchemePart, Step, StepChange
from fe_nlac.energy.terms import DIFFERENCE_STEP
from fe_nlac.physics.wetting import modulus, node_skew, wetted_share
from fe_nlac.runtime.compiled import Array, Coefficient, at, kernel


@dataclass(frozen=True)
class FrictionParameters:
    """The regularisation of the law, and the limits of its solvers."""

    elastic_range: float = 1e-3
    """The elastic range ε.

    A pinned line gives way by 0.003 widths, and a limit's cosine errs by 2εk/σ at most.
    """
    max_switches: int = 6
    """How often a point may change between stick and slip in one step. It then sticks."""
    passed: float = 0.98
    """The change of g from which a contact line has passed a point, and is 2.4 widths beyond it."""


FRICTION = FrictionParameters()


class FrictionLaw:
    """The friction's bound k and the wetted share g, at the walls' points. Built collectively."""

    def __init__(self, space: Discretisation) -> None:
        assert space.angles is not None
        with space.ranks.collective_errors():
            advancing, receding = space.angles.limits(0.0)
        physics, self.walls, r = space.physics, space.regions["walls"], space.physics.sharpness
        self._angles = [
            (c, node_skew(c, r, space.angles.depths), modulus(c, r)) for c in (advancing, receding)
        ]
        pull = (physics.wall_tension or 0.0) / physics.nominal_width
        self.bound: Array = pull * (receding - advancing).clip(0) / 2
        """k over the width, since a wall counts as a layer of that width."""
        self.weights: Array = self.walls.weights * self.bound

    def share(self, u: Array, offset: float = 0.0) -> tuple[Array, Array]:
        """Return g and g′ at a nodal field. k g is half the gap between the angles' energies."""
        return _share(self.walls.at_points(u) + offset, *self._angles[0], *self._angles[1])


@dataclass(frozen=True)
class Friction(SchemePart, ABC):
    """The friction of one field's contact lines. It is immutable, and collective."""

    name = "friction"
    law: FrictionLaw
    traction: Mapping[Site, Array] = field(default_factory=dict)
    """The traction s, from −1 to 1, at the walls' points."""

    def started_at(self, u: Array) -> Self:
        """Return the friction of lines that are at rest where u has them."""
        return replace(self, traction={"walls": np.zeros(self.law.bound.size)})

    def adapted(self, u: Array) -> tuple[Self, bool]:
        """Return the friction for a new state, and whether its energy has changed."""
        return self, False

    @abstractmethod
    def stiffness(self, u: Array) -> Array:
        """Return the friction's contribution to the Hessian's diagonal."""


@dataclass(frozen=True)
class StepFriction(Friction):
    """The friction in time steps. Each is implicit in s, with g′ at the half step."""

    def energy(self) -> float:
        """Return the elastic energy ∫ k ε s²/2."""
        own = self.law.weights @ self.traction["walls"] ** 2
        return FRICTION.elastic_range / 2 * float(self.space.ranks.sum(own))

    def stiffness(self, u: Array) -> Array:
        sticks, slope = abs(self.traction["walls"]) < 1, self.law.share(u)[1]
        return self.law.walls.to_nodes(
            self.law.weights * sticks * slope**2 / FRICTION.elastic_range
        )

    def solve(self, step: Step, solver: Callable[[Step], Solution]) -> tuple[Solution, Array]:
        """Solve a step by the primal-dual active-set method. Also return the s that acted in it."""
        law, before, slope = self.law, self.traction["walls"], self.law.share(step.past.u)[1]
        slips, switches = np.trunc(before), np.zeros(before.size, int)
        # The slack keeps the linear solver's error in d from switching points to and fro.
        slack, iterations = (self.space.case.solver.rtol or 0.0) / FRICTION.elastic_range / 10, 0
        while True:
            stiffness = law.bound * (slips == 0) * slope**2 / FRICTION.elastic_range
            load = -law.bound * slope * np.where(slips, slips, before)
            slopes = {site: values.copy() for site, values in step.slope.items()}  # It is used up.
            solution = solver(step._replace(slope=slopes, friction=(stiffness, load)))
            assert solution.d is not None
            iterations += solution.iterations
            trial = before + slope * law.walls.at_points(solution.d) / FRICTION.elastic_range
            acting = np.where(slips, slips, trial)
            is_wrong = (abs(acting - trial.clip(-1, 1)) > slack) & (law.bound > 0)
            is_wrong &= (slips != 0) | (switches < FRICTION.max_switches)
            if not self.space.ranks.any(bool(is_wrong.any())):
                return solution._replace(iterations=iterations), acting
            # A point that slips the wrong way sticks first, or it could swing between the two.
            slips = np.where(is_wrong, np.sign(trial) * (slips == 0), slips)
            switches += is_wrong

    def after(self, step: Step, change: StepChange, acting: Array) -> tuple[Self, float]:
        """Return the friction after a step, and the energy that it has dissipated."""
        assert change.d is not None
        slip = self.law.share(step.past.u)[1] * self.law.walls.at_points(change.d)
        traction = (self.traction["walls"] + slip / FRICTION.elastic_range).clip(-1, 1)
        later = replace(self, traction={"walls": traction})
        work = float(self.space.ranks.sum(self.law.weights @ (acting * slip)))
        return later, work - (later.energy() - self.energy())


@dataclass(frozen=True)
class IncrementalFriction(Friction):
    """The friction in a minimisation: the work ∫ k |g − anchor| from the start, rounded over ε.

    The true Hessian is 0 where a point slips, so Newton's method would jump to and fro across the
    anchor. It gets the primal-dual one of Chan, Golub and Mulet (1999), with s as the dual unknown.
    """

    anchor: Mapping[Site, Array] = field(default_factory=dict)

    def started_at(self, u: Array) -> Self:
        return replace(super().started_at(u), anchor={"walls": self.law.share(u)[0]})

    def adapted(self, u: Array) -> tuple[Self, bool]:
        """Drag the anchor along behind a sliding drop, so that the drop still feels friction.

        A drop slides if it has both wetted and dried some points. A line that only advances or only
        recedes keeps its anchor: it may have overshot on the way to another volume, and must be
        able to return.
        """
        share, anchor = self.law.share(u)[0], self.anchor["walls"]
        has_passed = (abs(share - anchor) > FRICTION.passed) & (self.law.bound > 0)
        ways = [(has_passed & way).any() for way in (share > anchor, share < anchor)]
        if not self.space.ranks.max(ways).all():
            return self, False
        dragged = share - FRICTION.elastic_range * np.sign(share - anchor)
        return replace(self, anchor={"walls": np.where(has_passed, dragged, anchor)}), True

    def work(self, u: Array) -> tuple[float, Array]:
        """Return the work, and its gradient."""
        slip, slope = self._slip(u)
        traction = (slip / FRICTION.elastic_range).clip(-1, 1)
        own = self.law.weights @ (traction * (slip - traction * FRICTION.elastic_range / 2))
        gradient = self.law.walls.to_nodes(self.law.weights * traction * slope)
        return float(self.space.ranks.sum(own)), gradient

    def stiffness(self, u: Array) -> Array:
        (slip, slope), h = self._slip(u), DIFFERENCE_STEP
        bend = (self.law.share(u, h)[1] - self.law.share(u, -h)[1]) / (2 * h)
        second = self._rate(slip) * slope**2 + (slip / FRICTION.elastic_range).clip(-1, 1) * bend
        return self.law.walls.to_nodes(self.law.weights * second)

    def after(self, before: Array, u: Array) -> Self:
        """Return the friction with the dual unknown of a Newton step from `before` to u."""
        old, new = self._slip(before)[0], self._slip(u)[0]
        traction = (old / FRICTION.elastic_range).clip(-1, 1) + self._rate(old) * (new - old)
        return replace(self, traction={"walls": traction.clip(-1, 1)})

    def _slip(self, u: Array) -> tuple[Array, Array]:
        share, slope = self.law.share(u)
        return share - self.anchor["walls"], slope

    def _rate(self, slip: Array) -> Array:
        """Return ∂s/∂g, of the linearised equation s max(|slip|, ε) = slip."""
        slips = np.sign(slip) * (abs(slip) > FRICTION.elastic_range)
        return (1 - slips * self.traction["walls"]) / abs(slip).clip(FRICTION.elastic_range)


def friction_of(space: Discretisation) -> Friction | None:
    """Return the friction of a case's walls, if any has two angles. Collective."""
    if not (space.angles and space.angles.has_hysteresis):
        return None
    return (StepFriction if space.case.time else IncrementalFriction)(space, FrictionLaw(space))


@kernel
def _share(
    phi: Array,
    advancing: Array,
    skew_a: Coefficient,
    modulus_a: Coefficient,
    receding: Array,
    skew_r: Coefficient,
    modulus_r: Coefficient,
) -> tuple[Array, Array]:
    share, slope = np.zeros_like(phi), np.zeros_like(phi)
    for i in range(phi.size):
        if receding[i] > advancing[i] + 1e-9:
            ahead = wetted_share(phi[i], 0.0, at(skew_a, i), at(modulus_a, i))
            behind = wetted_share(phi[i], 0.0, at(skew_r, i), at(modulus_r, i))
            gap = receding[i] - advancing[i]
            share[i] = (receding[i] * behind[0] - advancing[i] * ahead[0]) / gap
            slope[i] = (receding[i] * behind[1] - advancing[i] * ahead[1]) / gap
    return share, slope

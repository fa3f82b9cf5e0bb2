"""The steps of one field and of several phases, solved from their UFL forms."""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np

from fe_nlac.case.schema import Case
from fe_nlac.fem import phase_forms
from fe_nlac.fem.assembled import SchurSolver
from fe_nlac.fem.blocks import Blocks, Bound
from fe_nlac.fem.direct import Factorised
from fe_nlac.fem.space import Region, Space, integrals
from fe_nlac.fem.stairs import Stairs
from fe_nlac.fem.walls import Walls
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.sums import dot
from fe_nlac.scheme.phases.web import PhaseStep
from fe_nlac.scheme.system import Site, Solution, System


def _block_solver(space: Space, blocks: Bound, case: Case) -> Factorised | SchurSolver:
    return (Factorised if case.solver.kind == "direct" else SchurSolver)(space, blocks, case)


class FieldSolver:
    """Solves the step of one field φ, as `forms.py` states it."""

    def __init__(
        self,
        space: Space,
        regions: Mapping[Site, Region],
        blocks: Blocks,
        case: Case,
        multipliers: int,
    ) -> None:
        self._ranks, self._regions, self._multipliers = space.ranks, regions, multipliers
        self._blocks, self._system = blocks, _block_solver(space, blocks, case)
        self.close = self._system.close

    def fits(self, system: System) -> bool:
        """Whether the system has as many multipliers as the form, since drops merge and split."""
        return system.multipliers == self._multipliers

    def solve(self, system: System) -> Solution:
        self._blocks.set(system.given())
        (d,), reals, iterations = self._system.solve()
        found = reals[reals.size - self._multipliers :]  # The constraint's are the last.
        multiplier = found if system.territories else float(found.sum())
        # From d itself, so that the parts' energies fit it to the last digit.
        products = {
            name: float(self._ranks.sum(dot(integrals(self._regions, update.column), d)))
            for name, update in system.updates.items()
        }
        return Solution(d, products, multiplier, iterations, system.memory)


class PhaseSolver(Bound):
    """Solves the step of several phases, as `phase_forms.py` states it."""

    def __init__(
        self, space: Space, walls: Walls | Stairs | None, case: Case, step: PhaseStep
    ) -> None:
        super().__init__(space, walls)
        self._count = len(step.fields)
        self.split(phase_forms.step(self._known(step), space.functions, self.reals), self._count)
        self._system = _block_solver(space, self, case)
        self.close = self._system.close

    def solve(self, step: PhaseStep) -> tuple[Array, Array, int]:
        self._known(step)
        changes, reals, iterations = self._system.solve()
        return np.array(changes), reals[1:], iterations

    def _known(self, step: PhaseStep) -> phase_forms.Known:
        """Give the coefficients their values. The first call makes them."""
        space, count = self._space, self._count

        def each(name: object, rows: Array, site: Site = "bulk") -> list:
            return [self._filled((name, k), row, site) for k, row in enumerate(rows)]

        numbers = vars(self._bound("numbers", {**step.numbers, "measure": space.measure}))

        def by_pair(name: str, table: Array) -> list[list]:
            rows = np.broadcast_to(table, (count, count))
            return [each((name, k), row) for k, row in enumerate(rows)]

        walls = None
        if given := step.walls:
            walls = SimpleNamespace(
                pulls=each("pulls", given.pulls, "walls"),
                own_pulls=each("own_pulls", given.own_pulls, "walls"),
                own_skews=each("own_skews", given.own_skews, "walls"),
                split=self._filled("split", given.split, "walls"),
                flattened=self._filled("flattened", given.flattened, "walls"),
                skews=by_pair("skews", given.skews),
                has_contact_lines=given.has_contact_lines,
            )
        return phase_forms.Known(
            dx=space.dx,
            gradient_dx=space.gradient_dx,
            layer=self._walls.layer if self._walls and walls else None,
            now=each("now", step.fields),
            extrapolated=each("extrapolated", step.extrapolated),
            couplings=by_pair("couplings", step.couplings),
            densities=each("densities", step.densities),
            walls=walls,
            held=step.held.tolist(),
            p=SimpleNamespace(**numbers),
        )

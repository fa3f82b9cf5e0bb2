"""The plain solver for several phases: their form's blocks, assembled and factorised."""

from types import SimpleNamespace

import numpy as np

from fe_nlac.case.schema import Case
from fe_nlac.fem import phase_forms
from fe_nlac.fem.blocks import Bound
from fe_nlac.fem.direct import Factorised
from fe_nlac.fem.space import Space
from fe_nlac.fem.stairs import Stairs
from fe_nlac.fem.walls import Walls
from fe_nlac.runtime.compiled import Array
from fe_nlac.scheme.phases.web import PhaseStep
from fe_nlac.scheme.system import Site


class PhaseSolver(Bound):
    """A `FormSolver`."""

    def __init__(
        self, space: Space, walls: Walls | Stairs | None, case: Case, step: PhaseStep
    ) -> None:
        super().__init__(space, walls)
        self._count = len(step.fields)
        self.split(phase_forms.step(self._known(step), space.functions, self.reals), self._count)
        self._system = Factorised(space, self, case)
        self.close = self._system.close

    def solve(self, step: PhaseStep) -> tuple[Array, Array]:
        self._known(step)
        changes, reals, _ = self._system.solve()
        return np.array(changes), reals[1:]

    def _known(self, step: PhaseStep) -> phase_forms.Known:
        """Give the coefficients their values. The first call makes them."""
        space, count = self._space, self._count

        def each(name: object, rows: Array, site: Site = "bulk") -> list:
            return [self._filled((name, k), row, site) for k, row in enumerate(rows)]

        numbers = vars(self._bound("numbers", {**step.numbers, "measure": space.measure}))
        pulls, couplings = [], np.broadcast_to(step.couplings, (count, count))
        if step.walls is not None:
            pulls = each("pulls", step.walls[0], "walls")
            numbers["wall_split"] = self._filled("wall_split", step.walls[1], "walls")
        return phase_forms.Known(
            dx=space.dx,
            gradient_dx=space.gradient_dx,
            layer=self._walls.layer if self._walls and pulls else None,
            now=each("now", step.fields),
            extrapolated=each("extrapolated", step.extrapolated),
            couplings=[each(("couplings", k), row) for k, row in enumerate(couplings)],
            densities=each("densities", step.densities),
            pulls=pulls,
            held=step.held.tolist(),
            p=SimpleNamespace(**numbers),
        )

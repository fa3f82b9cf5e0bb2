"""The steps of one field and of several phases, solved from their UFL forms."""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np

from fe_nlac.case.schema import Case
from fe_nlac.discrete.band_backend import PhaseFormData
from fe_nlac.discrete.linear_system import LinearSystem, Site, Solution
from fe_nlac.fem.forms import phases
from fe_nlac.fem.forms.blocks import BoundForm, FieldBlocks
from fe_nlac.fem.solvers.direct import DirectSolver
from fe_nlac.fem.solvers.schur import SchurSolver
from fe_nlac.fem.space.lagrange import LagrangeSpace, WeightedRegion, integrals
from fe_nlac.fem.space.mesh_boundary import MeshBoundary
from fe_nlac.fem.space.nodal_boundary import NodalBoundary
from fe_nlac.physics.pair_values import PairValues
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.vector_ops import dot


def _block_solver(
    space: LagrangeSpace, blocks: BoundForm, case: Case
) -> DirectSolver | SchurSolver:
    return (DirectSolver if case.solver.kind == "direct" else SchurSolver)(space, blocks, case)


class FieldSolver:
    """Solves the step of one field φ, as `forms/one_field.py` states it."""

    def __init__(
        self,
        space: LagrangeSpace,
        regions: Mapping[Site, WeightedRegion],
        blocks: FieldBlocks,
        case: Case,
        multipliers: int,
    ) -> None:
        self._ranks, self._regions, self._multipliers = space.ranks, regions, multipliers
        self._blocks, self._system = blocks, _block_solver(space, blocks, case)
        self.close = self._system.close

    def fits(self, system: LinearSystem) -> bool:
        """Tell whether the system has as many multipliers as the form: drops merge and split."""
        return system.multiplier_count == self._multipliers

    def solve(self, system: LinearSystem) -> Solution:
        self._blocks.set(system.form_data())
        (d,), reals, iterations = self._system.solve()
        found = reals[reals.size - self._multipliers :]  # The constraint's are the last.
        multiplier = system.partition.of_parts(found) if system.partition else float(found.sum())
        # From d itself, so that the parts' energies fit it to the last digit.
        products = {
            name: float(self._ranks.sum(dot(integrals(self._regions, update.column), d)))
            for name, update in system.rank_one_terms.items()
        }
        return Solution(d, products, multiplier, iterations, system.cache)


class PhaseSolver(BoundForm):
    """Solves the step of several phases, as `forms/phases.py` states it."""

    def __init__(
        self,
        space: LagrangeSpace,
        walls: MeshBoundary | NodalBoundary | None,
        case: Case,
        data: PhaseFormData,
    ) -> None:
        super().__init__(space, walls)
        self._count = len(data.fields)
        self.split(phases.step(self._known(data), space.functions, self.reals), self._count)
        self._system = _block_solver(space, self, case)
        self.close = self._system.close

    def solve(self, data: PhaseFormData) -> tuple[Array, Array, int]:
        self._known(data)
        changes, reals, iterations = self._system.solve()
        return np.array(changes), reals[1:], iterations

    def _known(self, data: PhaseFormData) -> phases.PhaseStepCoefficients:
        """Give the coefficients their values. The first call makes them."""
        space, count = self._space, self._count

        def each(name: object, rows: Array, site: Site = "bulk") -> list:
            return [self._filled((name, k), row, site) for k, row in enumerate(rows)]

        numbers = vars(self._bound("numbers", {**data.numbers, "measure": space.measure}))

        def by_pair(name: str, table: PairValues) -> list[list]:
            rows = table[np.arange(count)[:, None], np.arange(count)]
            return [each((name, k), row) for k, row in enumerate(rows)]

        walls = None
        if given := data.walls:
            walls = SimpleNamespace(
                affinities=each("pulls", given.affinities, "walls"),
                greatest_contrasts=each("own_pulls", given.greatest_contrasts, "walls"),
                greatest_skews=each("own_skews", given.greatest_skews, "walls"),
                quadratic=self._filled("quadratic", given.quadratic, "walls"),
                flattened=self._filled("flattened", given.flattened, "walls"),
                skews=by_pair("skews", given.skews),
                depths=None
                if given.depths is None
                else self._filled("depths", given.depths, "walls"),
                has_contact_lines=given.has_contact_lines,
                rises=given.rises
                and [each(("rises", k), rows, "walls") for k, rows in enumerate(given.rises)],
            )
        return phases.PhaseStepCoefficients(
            dx=space.dx,
            gradient_dx=space.gradient_dx,
            layer=self._walls.layer if self._walls and walls else None,
            now=each("now", data.fields),
            extrapolated=each("extrapolated", data.extrapolated),
            couplings=by_pair("couplings", data.couplings),
            bend=data.bend,
            densities=each("densities", data.densities),
            walls=walls,
            terms={
                name: self._bound(("term", name), values) for name, values in data.terms.items()
            },
            constrained=data.constrained.tolist(),
            growth=each("growth", data.growth),
            p=SimpleNamespace(**numbers),
        )

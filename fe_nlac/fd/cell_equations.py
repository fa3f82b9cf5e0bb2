"""The system as one equation for each cell, divided by the cell's measure:

    a d − γ₁/2 Δ_h d + Σ κ c ∫cd = b + L m,    ∫md = δ.

A wall's terms join the cell beside it, times the face's weight over the cell's.
"""

import numpy as np

from fe_nlac.discrete.linear_system import Density, LinearSystem
from fe_nlac.fd.grid import Grid
from fe_nlac.fd.walls import Faces
from fe_nlac.runtime.compiled import Array, Coefficient
from fe_nlac.runtime.vector_ops import add_multiple


class CellEquations:
    """The bulk's `Quadrature` on the grid, which also folds the walls' terms into the cells."""

    def __init__(self, grid: Grid, faces: Faces | None) -> None:
        self.grid, self._faces, self.weights = grid, faces, grid.cell_measure

    def at_points(self, nodal_values: Array) -> Array:
        return nodal_values

    def to_nodes(self, weighted: Array) -> Array:
        return weighted

    def folded(self, density: Density) -> Coefficient:
        """Return a density of the bulk and the walls as one of the cells."""
        if self._faces is None or "walls" not in density:
            return density["bulk"]
        cells = np.zeros(self.grid.size) + density.get("bulk", 0.0)
        np.add.at(cells, self._faces.cells, self._faces.weights / self.weights * density["walls"])
        return cells

    def equations(self, system: LinearSystem, b: Array) -> tuple[Coefficient, list[Coefficient]]:
        """Return a and each c, and complete b, which is given as γ₁Δ_h φ."""
        system.regions["bulk"].force(1.0, onto=b)
        if self._faces:
            force = system.regions["walls"].force(self._faces.weights / self.weights)
            np.add.at(b, self._faces.cells, force)
        columns = [self.folded(update.column) for update in system.rank_one_terms.values()]
        for update, column in zip(system.rank_one_terms.values(), columns, strict=True):
            add_multiple(-update.offset, column, b)
        return self.folded({site: here.a for site, here in system.regions.items()}), columns

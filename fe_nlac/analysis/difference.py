"""The difference of two snapshots on one domain, whatever their backends, meshes and degrees."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fe_nlac.analysis.grid_norms import GridNorms, averaged, nests, splined
from fe_nlac.analysis.mesh_norms import MeshNorms
from fe_nlac.geometry.interpolation import interpolation
from fe_nlac.results.pieces import cells_of, lattice_of
from fe_nlac.runtime.compiled import Array

_GRID_NORMS = "The norms are the grid's: sums over its cells and faces."
_MESH_NORMS = "The norms are integrals over that mesh, and the maximum is over its nodes."


class Difference:
    """The norms of the difference of two fields, on the meshes of two snapshots A and B.

    One field is transferred to the other's mesh. That is the grid if there is one, the coarser
    of two grids, and the finer of two meshes unless `on_coarser` says otherwise.
    """

    def __init__(
        self, a: Any, b: Any, periodic: tuple[int, ...] = (), *, on_coarser: bool = False
    ) -> None:
        def preference(snapshot: Any) -> tuple[Any, ...]:
            if lattice := lattice_of(snapshot):
                return 1, -snapshot.n_cells, lattice.cells
            return 0, -snapshot.n_points if on_coarser else snapshot.n_points, -snapshot.n_cells

        self._to_a = preference(a) >= preference(b)
        (target, home), (source, guest) = [(a, "A"), (b, "B")][:: 1 if self._to_a else -1]
        self._transfer: Callable[[Array], Array] = np.asarray
        self._norms: GridNorms | MeshNorms
        grid, other = lattice_of(target), lattice_of(source)
        if grid is None:
            self._norms = MeshNorms(cells_of(target), periodic)
            how = "Both are on one mesh, and nothing was transferred."
            if not same_mesh(source, target):
                self._transfer = interpolation(cells_of(source), target.points)[0].dot
                how = f"{guest}'s elements were evaluated at the nodes of {home}'s mesh."
        else:
            self._norms = GridNorms(dataclasses.replace(grid, periodic=periodic))
            if other is None:
                self._transfer = interpolation(cells_of(source), grid.centres())[0].dot
                how = f"{guest}'s elements were evaluated at the cell centres of {home}'s grid."
            elif other.cells == grid.cells:
                how = "Both are on one grid, and nothing was transferred."
            elif nests(other, grid):
                self._transfer = functools.partial(averaged, other, grid)
                how = f"{guest}'s cells were averaged over each cell of {home}'s coarser grid."
            else:
                self._transfer = functools.partial(splined, other, grid)
                how = f"{guest} was interpolated by cubic splines to the centres of {home}'s grid."
        self.method = f"{how} {_MESH_NORMS if grid is None else _GRID_NORMS}"

    def norms(self, a: Any, b: Any) -> dict[str, float]:
        """Return the L² norm, the whole H¹ norm with L² in it, and the maximum."""
        error = self._error(a, b)
        squares = self._norms.squares(error)
        h1 = math.sqrt(squares + self._norms.gradient_squares(error))
        return {"l2": math.sqrt(squares), "h1": h1, "max": float(abs(error).max())}

    def laplacian_norm(self, a: Any, b: Any) -> float:
        """Return ‖Δ_h e‖₂."""
        return self._norms.laplacian_norm(self._error(a, b))

    def _error(self, a: Any, b: Any) -> Array:
        target, source = (a, b) if self._to_a else (b, a)
        return np.asarray(target["phi"]) - self._transfer(np.asarray(source["phi"]))


def same_mesh(a: Any, b: Any) -> bool:
    if lattice_of(a) or lattice_of(b):
        return lattice_of(a) == lattice_of(b)
    same_cells = np.array_equal(a.cell_connectivity, b.cell_connectivity)
    return same_cells and np.array_equal(a.points, b.points)

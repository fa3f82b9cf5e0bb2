"""The stiffness matrix K = ∫∇u·∇v. One copy serves the energy and every step's system."""

import functools

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from fe_nlac.discrete.discretisation import Adjacency
from fe_nlac.fem.form_compiler import compiled
from fe_nlac.fem.forms import one_field
from fe_nlac.fem.mesh.voxels import Voxels
from fe_nlac.fem.operators.stencils import Stencils
from fe_nlac.fem.petsc_vectors import wrapping
from fe_nlac.fem.space.lagrange import LagrangeSpace
from fe_nlac.runtime.compiled import Array, Integers, kernel


class Stiffness:
    """This rank's rows of K, with the halo exchange that a product needs."""

    def __init__(self, space: LagrangeSpace) -> None:
        self._space = space
        starts, columns, values, self.diagonal = self._rows()
        self._x = PETSc.Vec().create(space.comm)
        self._x.setSizes((space.size, space.unknowns))
        self._x.setUp()
        self.local = Stencils(
            starts, columns, values, self.diagonal, isinstance(space.structured, Voxels)
        )

        # Columns that other ranks own are few, and are kept as a list of entries.
        remote = np.flatnonzero((columns < 0) | (columns >= space.size))
        ghosts, places = np.unique(columns[remote] + space.first, return_inverse=True)
        self._wanted = ghosts
        self.remote = np.searchsorted(starts, remote, "right") - 1, places, values[remote]
        self._ghosts = PETSc.Vec().createSeq(ghosts.size, comm=PETSc.COMM_SELF)
        wanted = PETSc.IS().createGeneral(ghosts.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        self._halo = PETSc.Scatter().create(self._x, wanted, self._ghosts, None)
        wanted.destroy()
        self._alone = space.ranks.size == 1

    def assembled(self) -> PETSc.Mat:
        """Return K as a new PETSc matrix."""
        from dolfinx.fem import petsc  # Slow to import, and a plain box does without.

        matrix = petsc.assemble_matrix(self._form)
        matrix.assemble()
        return matrix

    def multiply(self, x: PETSc.Vec, scale: float, shift: tuple[float, Array], out: Array) -> None:
        """Put scale K x + factor diag(array) x into `out`, for shift = (factor, array)."""
        if not self._alone:
            self._halo.begin(x, self._ghosts)
        values = x.array_r
        self.local.multiply(values, scale, *shift, out)
        if not self._alone:
            self._halo.end(x, self._ghosts)
            _add_remote(*self.remote, self._ghosts.array_r, values, scale, out)

    def times(self, values: Array, factor: float = 1.0) -> Array:
        product = np.empty_like(values)
        with wrapping((self._x, values)):
            self.multiply(self._x, factor, (0.0, values), product)
        return product

    def adjacency(self, weighted: bool = False) -> Adjacency:
        """Return K's graph, without the entries of round-off that right angles leave."""
        starts, columns, values, diagonal = self._rows()
        count = _link(starts, columns, values, diagonal, self._wanted - self._space.first)
        ends = columns[:count].astype(np.int32)
        return Adjacency(starts, ends, self._ghosts_of, values[:count] if weighted else None)

    def _ghosts_of(self, values: Array) -> Array:
        with wrapping((self._x, values)):
            self._halo.scatter(self._x, self._ghosts)
        return self._ghosts.array_r.copy()

    def send(self, border: Integers, values: NDArray) -> None:
        """Begin to share the values of the rows that have remote entries. K is symmetric."""
        self._x.array_w[border] = values[border]
        self._halo.begin(self._x, self._ghosts)

    def received(self) -> Array:
        self._halo.end(self._x, self._ghosts)
        return self._ghosts.array_r

    def close(self) -> None:
        for owned in self._halo, self._ghosts, self._x:
            owned.destroy()

    @functools.cached_property
    def _form(self) -> fem.Form:
        space = self._space
        u, v = ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions)
        return compiled(one_field.stiffness(u, v) * space.gradient_dx, space.ranks)

    def _rows(self) -> tuple[Integers, Integers, Array, Array]:
        """Return the owned rows, as `Stencils` takes them."""
        space = self._space
        if rows := space.lattice and space.lattice.stiffness(space.gradient_rule()):
            return rows
        matrix = self.assembled()
        starts, columns, values = matrix.getValuesCSR()
        columns -= matrix.getOwnershipRange()[0]
        vector = matrix.getDiagonal()
        diagonal = vector.array_r.copy()
        matrix.destroy()
        vector.destroy()
        return starts, columns, values, diagonal


@kernel
def _link(
    starts: Integers, columns: Integers, values: Array, diagonal: Array, ghosts: Integers
) -> int:
    """Keep the columns that count, in place, with the ghosts after the owned ones."""
    count = first = 0
    for row in range(diagonal.size):
        for k in range(first, starts[row + 1]):
            if abs(values[k]) > 1e-9 * diagonal[row]:
                columns[count], values[count] = columns[k], values[k]
                if columns[k] < 0 or columns[k] >= diagonal.size:
                    columns[count] = diagonal.size + np.searchsorted(ghosts, columns[k])
                count += 1
        first = starts[row + 1]
        starts[row + 1] = count
    return count


@kernel
def _add_remote(
    rows: Integers,
    places: Integers,
    weights: Array,
    ghosts: Array,
    x: Array,
    scale: float,
    out: Array,
) -> None:
    for k in range(rows.size):
        out[rows[k]] += scale * weights[k] * (ghosts[places[k]] - x[rows[k]])

"""The exchange of ghost values between neighbouring ranks, by a PETSc star forest."""

from mpi4py import MPI

from petsc4py import PETSc

from fe_nlac.runtime.compiled import Array, Integers


class StarForest:
    """A `Halo` whose graph is set anew whenever it is given other `sources`. Collective."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._forest = PETSc.SF().create(comm)
        self._sources: Integers | None = None

    def update(self, owned: Array, ghosts: Array, sources: Integers) -> None:
        if sources is not self._sources:
            self._forest.setGraph(owned.size, None, sources.astype(PETSc.IntType))
            self._sources = sources
        self._forest.bcastBegin(MPI.DOUBLE, owned, ghosts, MPI.REPLACE)
        self._forest.bcastEnd(MPI.DOUBLE, owned, ghosts, MPI.REPLACE)

    def close(self) -> None:
        self._forest.destroy()

"""A PETSc KSP that takes the user's options, and whose failures are our errors."""

import itertools
import locale
import warnings
import weakref
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fe_nlac.errors import CaseWarning, InputError, RunError
from fe_nlac.runtime import launcher
from fe_nlac.runtime.parallel import Ranks

CG = {
    "ksp_type": "cg",
    # The tolerance is absolute, so PETSc need not spend a pass on the norm of b.
    "ksp_converged_use_initial_residual_norm": True,
    "ksp_divtol": 1e300,  # A poor first guess is no divergence.
}

NEWTON_CURE = "Raise model.width, or refine the mesh"

_serials = itertools.count()
_REASONS = {
    code: name
    for name, code in vars(PETSc.KSP.ConvergedReason).items()
    if name.startswith(("CONVERGED", "DIVERGED"))
}
_SHORT_STOPS = (
    PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT,
    PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT,
    PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_PC,  # As a projection seems, at round-off.
)


class Krylov:
    """A KSP whose options stay in PETSc's database, under a prefix of their own, until `close`.

    Nested solvers read theirs only when they are set up.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        defaults: Mapping[str, object],
        chosen: Mapping[str, object],
        cure: str = "Shorten time.step",
    ) -> None:
        self._ranks, self._cure = Ranks(comm), cure
        self.chosen = {key.lstrip("-"): value for key, value in chosen.items()}
        self._solved = False
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOptionsPrefix(f"fe_nlac_{next(_serials)}_")
        self._database = PETSc.Options(self.ksp.getOptionsPrefix())
        self._options: dict[str, object] = {}
        self._forget_options = weakref.finalize(self, _forget, self._database, self._options)
        self.set_defaults(defaults)

    def set_defaults(self, defaults: Mapping[str, object]) -> None:
        """Set the options that `solver.petsc` does not set. Collective."""
        if (options := {**self._options, **defaults, **self.chosen}) == self._options:
            return
        self._options.update(options)
        with self._ranks.collective_errors(), _decimal_points():
            try:
                for key, value in options.items():
                    self._database[key] = value
                self.ksp.setFromOptions()
            except PETSc.Error as error:
                raise self._refusal(error) from None

    def iterate_from_a_guess(self) -> None:
        """Make the KSP iterate from a nonzero guess, by default in CG's natural norm."""
        if self.ksp.getType() == "preonly":
            # A factorisation of the sparse block leaves out the dense terms. CG adds them quickly.
            self.ksp.setType("cg")
        if self.ksp.getType() == "cg" and "ksp_norm_type" not in self.chosen:
            self.ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        self.ksp.setInitialGuessNonzero(True)

    def set_tolerances(self, **tolerances: float) -> None:
        """Set the tolerances that `solver.petsc` does not set."""
        self.ksp.setTolerances(
            **{key: value for key, value in tolerances.items() if f"ksp_{key}" not in self.chosen}
        )

    def solve(self, rhs: PETSc.Vec, solution: PETSc.Vec, may_stop_short: bool = False) -> int:
        """Solve, and return the count of iterations.

        With `may_stop_short`, neither the limit of iterations nor indefiniteness is an error.
        """
        try:
            with nullcontext() if self._solved else _decimal_points():
                self.ksp.solve(rhs, solution)
        except PETSc.Error as error:
            if self.chosen and not self._solved:
                raise self._refusal(error) from None
            raise self.failure(_cause(error)) from None
        reason, iterations = self.ksp.getConvergedReason(), self.ksp.getIterationNumber()
        if reason <= 0 and not (may_stop_short and reason in _SHORT_STOPS):
            raise self.failure(f"PETSc reports {_REASONS[reason]} after {iterations} iterations")
        if not self._solved:
            self._solved = True
            launcher.take_back_signals()
            with self._ranks.collective_errors():
                self._warn_of_unused()
        return iterations

    def failure(self, cause: str) -> RunError:
        cure = "Check solver.petsc" if self.chosen else self._cure
        return RunError(
            f"the linear solve did not converge: {cause}. {cure}, or try another solver.kind."
        )

    def close(self) -> None:
        self.ksp.destroy()
        self._forget_options()

    def _refusal(self, error: Exception) -> InputError:
        return InputError(
            f"solver.petsc = {self.chosen} was refused by PETSc: {_cause(error)}. "
            "Correct or remove the option."
        )

    def _warn_of_unused(self) -> None:
        # `used` ignores the prefix of its database, and wants the whole name.
        prefix = self.ksp.getOptionsPrefix()
        unused = [key for key in self.chosen if not PETSc.Options().used(prefix + key)]
        if unused and self._ranks.rank == 0:
            message = f"solver.petsc: PETSc did not use {', '.join(unused)}. Check the spelling."
            warnings.warn(message, CaseWarning, stacklevel=2)


@contextmanager
def _decimal_points() -> Iterator[None]:
    """Have PETSc read its options with a decimal point, whatever the process's locale."""
    before = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")
    try:
        yield
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


def _forget(options: PETSc.Options, keys: Iterable[str]) -> None:
    for key in keys:
        options.delValue(key)


def _cause(error: Exception) -> str:
    """Return PETSc's own explanation of an error, which is the last line of its trace."""
    return str(error).strip().splitlines()[-1].partition("] ")[2].rstrip(".")


def require_indices(unknowns: int) -> None:
    """Refuse more than PETSc's integers can number."""
    if unknowns > (most := np.iinfo(PETSc.IntType).max):
        raise InputError(
            f"The mesh has {unknowns:.3g} unknowns, and this PETSc's indices end at {most:.3g}. "
            "Use fewer cells, or a DOLFINx whose PETSc was configured --with-64-bit-indices."
        )

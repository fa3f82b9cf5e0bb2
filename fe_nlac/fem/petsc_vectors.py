"""NumPy arrays as PETSc vectors."""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from fe_nlac.runtime.compiled import Array


@contextmanager
def wrapping(*pairs: tuple[PETSc.Vec, Array]) -> Iterator[None]:
    """Let PETSc vectors use the memory of NumPy arrays, with no copy."""
    for vector, array in pairs:
        vector.placeArray(array)
    try:
        yield
    finally:
        for vector, _ in pairs:
            vector.resetArray()

"""The clean-up of earlier simulations' PETSc objects, since MPI has only some 2,000 communicators.

A mesh in a cycle of references holds a dozen until Python collects it, which may be too late. And
on several ranks PETSc can free an object only collectively, so not when Python drops it.
"""

import gc
import itertools
import weakref
from collections.abc import Callable

from fe_nlac.runtime.parallel import Ranks, world

_BETWEEN_COLLECTIONS = 32

_serials = itertools.count(1)
_open: list[tuple[weakref.ref[object], Callable[[], None]]] = []


def watch(owner: object, ranks: Ranks, close: Callable[[], None]) -> None:
    """Register an owner, and close each earlier one that all ranks have dropped. Collective."""
    if next(_serials) % _BETWEEN_COLLECTIONS == 0:
        gc.collect()
    if not 1 < ranks.size == world().size:
        return
    in_use = ranks.max([held() is not None for held, _ in _open])
    entries, _open[:] = list(_open), [(weakref.ref(owner), close)]
    for entry, is_used in zip(entries, in_use, strict=True):
        if is_used:
            _open.append(entry)
        else:
            entry[1]()


def forget(owner: object) -> None:
    _open[:] = [entry for entry in _open if entry[0]() is not owner]

"""Keeping what is slow to build, such as a scan's cut cells, between the runs of a study."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from fe_nlac.runtime.parallel import Ranks

T = TypeVar("T")
_kept: ContextVar[dict[str, tuple[object, Any]] | None] = ContextVar("kept", default=None)


@contextmanager
def reusing() -> Iterator[None]:
    """Let `reused` keep things until the block ends."""
    token = _kept.set({})
    try:
        yield
    finally:
        _kept.reset(token)


def reused(name: str, key: Callable[[], object], build: Callable[[], T], ranks: Ranks) -> T:
    """Return the last thing of that name if its key is the same on all ranks, or else build it."""
    if (kept := _kept.get()) is None:
        return build()
    with ranks.collective_errors():
        own = key()
    if ranks.any(name not in kept or kept[name][0] != own):
        kept.pop(name, None)
        kept[name] = own, build()
    found: T = kept[name][1]
    return found

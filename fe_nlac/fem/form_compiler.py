"""Compiling a form, so that no other job, alive or killed, can block it.

FFCx claims a form by creating its C file, and marks it when it is done. Whoever finds a claim with
no mark waits, and then fails, until someone deletes the file. In a cache of our own, each job
compiles under a lock, so such a claim is known to be a dead job's.
"""

import functools
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

import ufl
from dolfinx import fem, jit, mesh

from fe_nlac.errors import InputError
from fe_nlac.runtime import caches
from fe_nlac.runtime.locks import FileLock
from fe_nlac.runtime.parallel import Ranks

# Seconds to wait for another job, which may be suspended, before compiling elsewhere.
_PATIENCE = 60
_NO_COMPILER = (
    "FEniCSx needs a C compiler and Python's headers: on Debian or Ubuntu, apt install gcc "
    "libc6-dev python3-dev. `fe-nlac doctor` tests them."
)

Forms: TypeAlias = "ufl.Form | list[Forms]"


def compiled(
    form: Forms, ranks: Ranks, entity_maps: list[mesh.EntityMap] | None = None
) -> fem.Form:
    """Compile a form, or a nested list of them, as `dolfinx.fem.form` does. Collective."""
    with _locked(_cache(), ranks) as is_held:
        if is_held:
            with suppress(_CompilerError):
                return _compiled_in(_cache(), form, entity_maps)
        try:
            made = _compiled_in(caches.process_cache(), form, entity_maps)
        except _CompilerError as error:
            cause, cure = ranks.allgather(error.args)[0]
            raise InputError(f"A form could not be compiled ({cause}). {cure}") from None
        if is_held and ranks.rank == 0:  # The form is sound, so the cache is damaged or full.
            _release_claims(_cache(), whole_ones_too=True)
        return made


class _CompilerError(Exception):
    """A failure to compile a form, whose arguments are the cause and the cure."""


def _compiled_in(folder: Path, form: Forms, entity_maps: list[mesh.EntityMap] | None) -> fem.Form:
    options, handlers = {"cache_dir": folder, "timeout": _PATIENCE}, logging.root.handlers
    try:
        return fem.form(form, jit_options=options, entity_maps=entity_maps)
    except Exception as error:
        logging.root.handlers = handlers  # FFCx gives them back only when it succeeds.
        cure = (
            "UFL refuses it: correct the form." if isinstance(error, ValueError) else _NO_COMPILER
        )
        raise _CompilerError(str(error).strip().partition("\n")[0], cure) from None


@functools.cache
def _cache() -> Path:
    usual = Path(jit.get_options()["cache_dir"], "fe-nlac").absolute()
    return usual if caches.is_writable(usual) else caches.fallback_cache() / "forms"


@contextmanager
def _locked(folder: Path, ranks: Ranks) -> Iterator[bool]:
    """Hold the cache's lock on rank 0, and yield whether that succeeded."""
    lock, is_held = FileLock(folder / "lock"), False
    try:
        if ranks.rank == 0:
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                is_held = lock.take(_PATIENCE)
        if is_held:
            _release_claims(folder)
        yield ranks.any(is_held)
    finally:
        lock.release(remove=False)  # Version 0.1.0 may share the cache, and wait on this file.


def _release_claims(folder: Path, whole_ones_too: bool = False) -> None:
    with suppress(OSError):
        # This runs for every form, and making a path of each name would cost more than loading it.
        names = set(os.listdir(folder))  # noqa: PTH208
        marked = {name.removesuffix(".c.cached") for name in names if name.endswith(".c.cached")}
        kept = {module for module in marked if f"{module}.c" in names and not whole_ones_too}
        for name in names:
            if name.partition(".")[0] not in kept and name.startswith("libffcx"):
                (folder / name).unlink()

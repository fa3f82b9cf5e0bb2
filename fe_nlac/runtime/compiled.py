"""How loops over arrays are compiled, and the types of array that they take."""

import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core import serialize
from numba.extending import overload
from numpy.typing import NDArray

from fe_nlac.runtime import caches

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Integers = NDArray[np.integer]
"""Integers of whatever width a library gives."""
Flags = NDArray[np.bool_]
Coefficient = float | Array
"""A value for each point, or one for all. Loops read it by `at` and `cut`."""
F = TypeVar("F", bound=Callable[..., object])

_X86_64_V3 = "avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"


def _target_common_processors() -> None:
    """Compile for x86-64-v3 where this processor has it, and not for this very model.

    A cache of kernels then serves on other machines, as that of a container image must.
    """
    with suppress(RuntimeError):  # LLVM cannot tell.
        features = llvm.get_host_cpu_features()
        if numba.config.CPU_NAME is None and all(map(features.get, _X86_64_V3)):
            numba.config.CPU_NAME, numba.config.CPU_FEATURES = "x86-64-v3", ""


if os.environ.get("FE_NLAC_PORTABLE_KERNELS") == "1":
    _target_common_processors()


def at(values: Coefficient, index: int | np.uint64) -> float:
    """Return a `Coefficient`'s value at one point."""
    return values[index] if isinstance(values, np.ndarray) else values


def cut(values: Coefficient, where: slice) -> Coefficient:
    """Return a `Coefficient`'s values at a slice of the points."""
    return values[where] if isinstance(values, np.ndarray) else values


def _indexed(values, index):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    """Compile `at` and `cut` for each type. Numba would want any annotations repeated."""
    if isinstance(values, numba.types.Array):
        return lambda values, index: values[index]
    return lambda values, index: values


overload(at)(_indexed)
overload(cut)(_indexed)


def kernel(function: F) -> F:
    """Compile a loop with numba, and keep it on disk where a cache can be written.

    Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning,
    because a run relies on them to notice that it has failed.
    """
    compiled = numba.njit(fastmath={"reassoc", "contract", "nsz"}, error_model="numpy")(function)
    with suppress(RuntimeError, OSError, AttributeError):
        try:
            compiled.enable_caching()
        except RuntimeError:  # Neither the package's folder nor the home can be written.
            usual, numba.config.CACHE_DIR = (
                numba.config.CACHE_DIR,
                str(caches.fallback_cache() / "numba"),
            )
            try:
                compiled.enable_caching()
            finally:
                numba.config.CACHE_DIR = usual
        cache = compiled._cache
        stem = Path(cache.cache_path, cache._impl.filename_base)
        cache._cache_file = _Store(stem, function)
        cache.load_overload = functools.partial(_load, cache, cache.load_overload)
    return compiled


def _load(cache: Any, usual: Callable[..., object], signature: object, context: object) -> object:
    """Load a stored kernel without numba's compiler, which takes 0.3 s to import."""
    with suppress(Exception):  # The interface is private, and `usual` serves if it changes.
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        if (found := cache._load_overload(signature, context)) is not None:
            return found
    return usual(signature, context)


class _Unpickler(pickle.Unpickler):
    """A reader of stored kernels that does not import the modules of numba which they name.

    The code names them for globals that a kernel never reads.
    """

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if (module, name) != ("numba.core.environment", "_rebuild_env"):
            return found
        return lambda home, *rest: found(home if home in sys.modules else "numba", *rest)


def _dependencies(function: FunctionType, seen: set[FunctionType]) -> Iterator[str]:
    """Yield what is compiled into a kernel: its file, its constants, and those of its callees.

    Numba would look at the kernel's own file alone.
    """
    seen.add(function)
    yield _digest(function.__code__.co_filename)
    for name in _names(function.__code__):
        value = function.__globals__.get(name)
        if isinstance(called := getattr(value, "py_func", value), FunctionType):
            yield from () if called in seen else _dependencies(called, seen)
        elif isinstance(value, int | float | tuple | np.generic | np.ndarray):
            yield f"{name} = {np.asarray(value, object).tolist()}"


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        yield from _names(constant) if isinstance(constant, CodeType) else ()


@functools.cache
def _digest(source: str) -> str:
    return hashlib.sha256(Path(source).read_bytes()).hexdigest()


class _Store:
    """A store of compiled kernels in place of numba's, with a file named for each signature.

    Numba numbers them in an index. Two jobs that compile at once can take one number for two
    signatures, and every later run then loads the wrong code.
    """

    def __init__(self, stem: Path, function: Any) -> None:
        self._stem, self._function = stem, function

    @functools.cached_property
    def _stamp(self) -> object:
        """What the stored code depends on, found at the first call when all globals are defined."""
        return numba.__version__, sorted(set(_dependencies(self._function, set())))

    def load(self, key: object) -> object:
        with suppress(Exception), self._path(key).open("rb") as file:
            if pickle.load(file) == self._stamp:
                return _Unpickler(file).load()
        return None

    def save(self, key: object, code: object) -> None:
        unfinished = self._path(key).with_suffix(f".{uuid.uuid4().hex}")
        try:
            unfinished.write_bytes(pickle.dumps(self._stamp) + serialize.dumps(code))
            unfinished.replace(self._path(key))
        except OSError:
            with suppress(OSError):
                unfinished.unlink()

    def _path(self, key: object) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc")

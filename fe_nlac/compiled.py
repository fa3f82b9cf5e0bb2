"""How loops over arrays are compiled, and the types of array that they take."""

import hashlib
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import serialize
from numpy.typing import NDArray

from fe_nlac import caches

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
F = TypeVar("F", bound=Callable[..., Any])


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
            usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(caches.spare() / "numba")
            try:
                compiled.enable_caching()
            finally:
                numba.config.CACHE_DIR = usual
        cache = compiled._cache
        stem = Path(cache.cache_path, cache._impl.filename_base)
        cache._cache_file = _Store(stem, cache._impl.locator.get_source_stamp())
    return compiled


class _Store:
    """In place of numba's, with a file named for each signature.

    Numba numbers them in an index. Two jobs that compile at once can take one number for two
    signatures, and every later run then loads the wrong code.
    """

    def __init__(self, stem: Path, source_stamp: Any) -> None:
        self._stem, self._stamp = stem, (numba.__version__, source_stamp)

    def load(self, key: Any) -> Any:
        with suppress(Exception), self._path(key).open("rb") as file:
            if pickle.load(file) == self._stamp:
                return pickle.load(file)
        return None

    def save(self, key: Any, code: Any) -> None:
        unfinished = self._path(key).with_suffix(f".{uuid.uuid4().hex}")
        try:
            unfinished.write_bytes(pickle.dumps(self._stamp) + serialize.dumps(code))
            unfinished.replace(self._path(key))
        except OSError:
            with suppress(OSError):
                unfinished.unlink()

    def _path(self, key: Any) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc")

"""SciPy's orthonormal transforms, which take over the array that they are given.

`scipy.fft` takes as long to import as a small run takes, since it loads `scipy.special` and
`scipy.linalg`. So its compiled core is loaded alone, wherever that is found and passes a trial.
"""

import functools
import math
from collections.abc import Callable
from contextlib import suppress
from importlib import machinery, util
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

_CORES = {"_duccfft": "pyduccfft", "_pocketfft": "pypocketfft"}
_ORTHONORMAL = 1


def cosines(values: NDArray, axes: list[int], threads: int, inverse: bool = False) -> NDArray:
    if core := _core():
        return core.dct(values, 3 if inverse else 2, axes, _ORTHONORMAL, values, threads, None)
    return _public("idctn" if inverse else "dctn", threads)(values, axes=axes)


def to_waves(values: NDArray, axes: list[int], threads: int) -> NDArray:
    """Fourier's, with half the waves along the last of the axes."""
    if core := _core():
        return core.r2c(values, axes, True, _ORTHONORMAL, None, threads)
    return _public("rfftn", threads)(values, axes=axes)


def from_waves(waves: NDArray, axes: list[int], threads: int, lengths: list[int]) -> NDArray:
    if core := _core():
        return core.c2r(waves, axes, lengths[-1], False, _ORTHONORMAL, None, threads)
    return _public("irfftn", threads)(waves, axes=axes, s=lengths)


def _public(name: str, threads: int) -> Callable[..., NDArray]:
    from scipy import fft

    return functools.partial(getattr(fft, name), norm="ortho", overwrite_x=True, workers=threads)


@functools.cache
def _core() -> ModuleType | None:
    for package, name in _CORES.items():
        with suppress(Exception):
            folder = Path(scipy.__path__[0], "fft", package)
            spec = machinery.PathFinder.find_spec(f"scipy.fft.{package}.{name}", [str(folder)])
            if spec and spec.loader:
                spec.loader.exec_module(core := util.module_from_spec(spec))
                if _is_sound(core):
                    return core
    return None


def _is_sound(core: Any) -> bool:
    x = np.array([1.0, 2.0, 4.0])
    modes = core.dct(same := x.copy(), 2, [0], _ORTHONORMAL, same, 1, None).copy()
    waves = core.r2c(x, [0], True, _ORTHONORMAL, None, 1)
    pairs = (
        (modes, [7 / math.sqrt(3), -3 / math.sqrt(2), 1 / math.sqrt(6)]),
        (waves, [7 / math.sqrt(3), -2 / math.sqrt(3) + 1j]),
        (core.dct(same, 3, [0], _ORTHONORMAL, same, 1, None), x),
        (core.c2r(waves, [0], 3, False, _ORTHONORMAL, None, 1), x),
    )
    return all(abs(found - known).max() < 1e-13 for found, known in pairs)

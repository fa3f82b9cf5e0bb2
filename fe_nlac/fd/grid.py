"""A box of equal cells, its Laplacian Δ_h, and the cosine transform that diagonalises it.

A field is a flat array with one value for each cell's centre, with x running fastest.
"""

import functools
import math
import os
from typing import Any

import numpy as np
from scipy import fft

from fe_nlac.compiled import Array, kernel
from fe_nlac.stepping.backend import Lattice

# On smaller grids, waking a thread and sharing the array with it costs more than it saves.
_CELLS_PER_THREAD = 2**17


class Grid:
    def __init__(self, lattice: Lattice) -> None:
        self.lattice, sides = lattice, lattice.sides
        self.size = math.prod(lattice.cells)
        self.cell_measure = math.prod(sides)
        self.measure = self.size * self.cell_measure
        self.threads = max(1, min(usable_cores(), self.size // _CELLS_PER_THREAD))

        missing = 3 - len(sides)
        self._shape = lattice.cells[::-1]
        self._solid = (1,) * missing + self._shape
        self._weights = (0.0,) * missing + tuple(side**-2 for side in sides[::-1])

    @functools.cached_property
    def eigenvalues(self) -> Array:
        """Of −Δ_h, for each mode. Mode 0 is the constant."""
        along = [
            4 * weight * np.sin(np.pi / 2 * np.arange(count) / count) ** 2
            for weight, count in zip(self._weights, self._solid, strict=True)
        ]
        return functools.reduce(np.add.outer, along).ravel()

    def to_modes(self, field: Array) -> Array:
        """The orthonormal type-II cosine transform. It takes over the array."""
        return self._transformed(fft.dctn, field)

    def to_field(self, modes: Array) -> Array:
        """The inverse of `to_modes`. It takes over the array."""
        return self._transformed(fft.idctn, modes)

    def laplacian(self, field: Array, factor: float, out: Array) -> Array:
        """out = factor Δ_h field."""
        weights = tuple(factor * weight for weight in self._weights)
        _laplacian(field.reshape(self._solid), weights, out.reshape(self._solid))
        return out

    def gradient_squares(self, field: Array) -> float:
        """∫|∇_h field|², over the faces between cells."""
        return self.cell_measure * _jump_squares(field.reshape(self._solid), self._weights)

    def _transformed(self, transform: Any, values: Array) -> Array:
        shaped = values.reshape(self._shape)
        return transform(shaped, norm="ortho", overwrite_x=True, workers=self.threads).ravel()


def usable_cores() -> int:
    """Those that the process is allowed, or fewer if OMP_NUM_THREADS says so."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(cores, int(asked) or cores) if asked.isdecimal() else cores


@kernel
def _laplacian(field: Array, weights: tuple[float, ...], out: Array) -> None:
    """A ghost cell mirrors the wall, so the cell itself stands in for it."""
    (nz, ny, nx), (wz, wy, wx) = field.shape, weights
    for k in range(nz):
        for j in range(ny):
            row, result = field[k, j], out[k, j]
            below, above = field[max(k - 1, 0), j], field[min(k + 1, nz - 1), j]
            south, north = field[k, max(j - 1, 0)], field[k, min(j + 1, ny - 1)]
            for i in range(nx):
                result[i] = wz * ((below[i] - row[i]) + (above[i] - row[i]))
                result[i] += wy * ((south[i] - row[i]) + (north[i] - row[i]))
            east, east_result = row[1:], result[1:]
            for i in range(nx - 1):
                result[i] += wx * (east[i] - row[i])
            for i in range(nx - 1):
                east_result[i] += wx * (row[i] - east[i])


@kernel
def _jump_squares(field: Array, weights: tuple[float, ...]) -> float:
    (nz, ny, nx), (wz, wy, wx) = field.shape, weights
    whole = 0.0
    for k in range(nz):
        plane = 0.0
        for j in range(ny):
            row, east = field[k, j], field[k, j, 1:]
            above, north = field[min(k + 1, nz - 1), j], field[k, min(j + 1, ny - 1)]
            part = 0.0
            for i in range(nx):
                part += wz * (above[i] - row[i]) ** 2 + wy * (north[i] - row[i]) ** 2
            for i in range(nx - 1):
                part += wx * (east[i] - row[i]) ** 2
            plane += part
        whole += plane
    return whole

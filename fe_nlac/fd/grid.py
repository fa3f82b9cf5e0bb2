"""A box of equal cells, its Laplacian Δ_h, and the transform that diagonalises it.

A field is a flat array with one value for each cell's centre, with x running fastest. Its modes
are cosines between walls, and Fourier's along periodic axes. They are a flat array of real numbers
with the field's sum of squares.
"""

import functools
import math
import os

import numpy as np
from scipy import fft

from fe_nlac.geometry.extent import Lattice
from fe_nlac.runtime.compiled import Array, kernel

# On smaller grids, waking a thread and sharing the array with it costs more than it saves.
_CELLS_PER_THREAD = 50_000


class Grid:
    def __init__(self, lattice: Lattice) -> None:
        self.lattice, sides = lattice, lattice.sides
        self.size = math.prod(lattice.cells)
        self.cell_measure = math.prod(sides)
        self.measure = self.size * self.cell_measure
        threads = max(1, min(usable_cores(), self.size // _CELLS_PER_THREAD))
        self._options = {"norm": "ortho", "overwrite_x": True, "workers": threads}

        missing = 3 - len(sides)
        self._shape = lattice.cells[::-1]
        self._solid = (1,) * missing + self._shape
        self._weights = (0.0,) * missing + tuple(side**-2 for side in sides[::-1])
        self._wraps = tuple(axis in lattice.periodic for axis in (2, 1, 0))
        self._rings = sorted(len(sides) - 1 - axis for axis in lattice.periodic)
        self._walled = [axis for axis in range(len(sides)) if axis not in self._rings]

    @functools.cached_property
    def eigenvalues(self) -> Array:
        """The eigenvalue of −Δ_h for each mode. Mode 0 is the constant."""
        along = []
        for axis, (side, count) in enumerate(
            zip(self.lattice.sides[::-1], self._shape, strict=True)
        ):
            waves = np.arange(count // 2 + 1 if [axis] == self._rings[-1:] else count)
            angles = np.pi * waves / (count if axis in self._rings else 2 * count)
            along.append(4 * side**-2 * np.sin(angles) ** 2)
        return functools.reduce(np.add.outer, along).ravel().repeat(2 if self._rings else 1)

    def to_modes(self, field: Array) -> Array:
        """Transform a field into its modes. The array may be overwritten."""
        values = self._cosines(field)
        if self._rings:
            values = fft.rfftn(values, axes=self._rings, **self._options)
            values[self._paired] *= math.sqrt(2)
        return values.ravel().view(np.float64)

    def to_field(self, modes: Array) -> Array:
        """Transform modes back into a field. The array may be overwritten."""
        if self._rings:
            halved = [-1 if axis == self._rings[-1] else n for axis, n in enumerate(self._shape)]
            waves = modes.view(np.complex128).reshape(halved)
            waves[self._paired] /= math.sqrt(2)
            lengths = [self._shape[axis] for axis in self._rings]
            modes = fft.irfftn(waves, lengths, self._rings, **self._options)
        return self._cosines(modes, inverse=True).ravel()

    def laplacian(self, field: Array, factor: float, out: Array) -> Array:
        """Put factor Δ_h field into `out`."""
        weights = tuple(factor * weight for weight in self._weights)
        _laplacian(field.reshape(self._solid), weights, self._wraps, out.reshape(self._solid))
        return out

    def gradient_squares(self, field: Array) -> float:
        """Return ∫|∇_h field|², over the faces between cells."""
        solid = field.reshape(self._solid)
        return self.cell_measure * _jump_squares(solid, self._weights, self._wraps)

    @property
    def _paired(self) -> tuple[slice, ...]:
        """The waves that also stand for their conjugates, which a real transform leaves out."""
        last = self._rings[-1]
        return (slice(None),) * last + (slice(1, (self._shape[last] + 1) // 2),)

    def _cosines(self, values: Array, inverse: bool = False) -> Array:
        values = values.reshape(self._shape)
        transform = fft.idctn if inverse else fft.dctn
        return transform(values, axes=self._walled, **self._options) if self._walled else values


def usable_cores() -> int:
    """Count the cores that the process may use, or fewer if OMP_NUM_THREADS says so."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(cores, int(asked) or cores) if asked.isdecimal() else cores


@kernel
def _beside(index: int, count: int, wraps: bool) -> int:
    """Return a neighbour's index. At a wall the ghost cell mirrors the cell itself."""
    return index % count if wraps else min(max(index, 0), count - 1)


@kernel
def _laplacian(
    field: Array, weights: tuple[float, ...], wraps: tuple[bool, ...], out: Array
) -> None:
    (nz, ny, nx), (wz, wy, wx) = field.shape, weights
    for k in range(nz):
        for j in range(ny):
            row, result = field[k, j], out[k, j]
            below, above = (
                field[_beside(k - 1, nz, wraps[0]), j],
                field[_beside(k + 1, nz, wraps[0]), j],
            )
            south, north = (
                field[k, _beside(j - 1, ny, wraps[1])],
                field[k, _beside(j + 1, ny, wraps[1])],
            )
            for i in range(nx):
                result[i] = wz * ((below[i] - row[i]) + (above[i] - row[i]))
                result[i] += wy * ((south[i] - row[i]) + (north[i] - row[i]))
            east, east_result = row[1:], result[1:]
            for i in range(nx - 1):
                result[i] += wx * (east[i] - row[i])
            for i in range(nx - 1):
                east_result[i] += wx * (row[i] - east[i])
            if wraps[2]:
                result[0] += wx * (row[-1] - row[0])
                result[-1] += wx * (row[0] - row[-1])


@kernel
def _jump_squares(field: Array, weights: tuple[float, ...], wraps: tuple[bool, ...]) -> float:
    (nz, ny, nx), (wz, wy, wx) = field.shape, weights
    whole = 0.0
    for k in range(nz):
        plane = 0.0
        for j in range(ny):
            row, east = field[k, j], field[k, j, 1:]
            above, north = (
                field[_beside(k + 1, nz, wraps[0]), j],
                field[k, _beside(j + 1, ny, wraps[1])],
            )
            part = wx * (row[0] - row[-1]) ** 2 if wraps[2] else 0.0
            for i in range(nx):
                part += wz * (above[i] - row[i]) ** 2 + wy * (north[i] - row[i]) ** 2
            for i in range(nx - 1):
                part += wx * (east[i] - row[i]) ** 2
            plane += part
        whole += plane
    return whole

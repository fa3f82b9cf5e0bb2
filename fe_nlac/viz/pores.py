"""The pores of a 3D image with smoothed walls, and the surfaces of their fluid and solid."""

from typing import Any

import numpy as np
import pyvista
from scipy import ndimage

from fe_nlac.geometry.scan_grid import ScanGrid
from fe_nlac.geometry.scans import Scan
from fe_nlac.runtime.compiled import Array

OPEN = "open"
"""The array that is above ½ in the pores."""
# In voxels. More would wipe out the thinnest walls.
_BLUR = 0.7


def lattice_in(scan: Scan, snapshot: Any, refine: int) -> Any:
    """Return a grid of all the corners of the image's cells. φ goes on a little into the solid."""
    factor = 2**refine
    side, counts = scan.sides / factor, scan.counts * factor + 1
    places = np.rint((snapshot.points - scan.low) / side).astype(int).T[::-1]
    phi, known = np.zeros((2, *counts[::-1]), np.float32)
    phi[*places], known[*places] = snapshot["phi"], 1.0
    near, weights = (ndimage.uniform_filter(values, 2 * factor + 1) for values in (phi, known))
    phi = np.where(known > 0, phi, near / weights.clip(1e-3))

    cells = np.pad(np.kron(scan.open, np.ones((factor,) * 3, np.float32)), 1, "edge")
    corners = ndimage.uniform_filter(cells, 2)[1:, 1:, 1:]
    grid = pyvista.ImageData(dimensions=counts, spacing=side, origin=scan.low)
    grid.point_data[OPEN] = ndimage.gaussian_filter(corners, _BLUR * factor, mode="nearest").ravel()
    grid.point_data["phi"] = phi.ravel()
    return grid


def on_the_cut_grid(cut: ScanGrid, snapshot: Any) -> Any:
    """Return a grid of all the vertices of a sharp interface's cells, with the smoothed walls.

    The vertices are spaced evenly, which moves none by more than half a cell.
    """
    places = cut.vertices_near(snapshot.points).T[::-1]
    levels = cut.levels(range(cut.counts[-1] + 1))
    # Of a vertex's copies, which follow one another, the first is the one in the pores.
    phi = np.full(levels.shape, np.min(snapshot["phi"]), np.float32)
    phi[*places[:, ::-1]] = snapshot["phi"][::-1]
    sides = np.ptp(cut.bounds, axis=0) / cut.counts
    grid = pyvista.ImageData(dimensions=cut.counts + 1, spacing=sides, origin=cut.low)
    grid.point_data[OPEN], grid.point_data["phi"] = 0.5 + levels.ravel(), phi.ravel()
    return grid


def fluid(grid: Any) -> Any:
    """The whole surface of the inner phase, with what it wets."""
    outside, inside = grid.field_data["wells"]
    return _around(grid, np.minimum((grid["phi"] - outside) / (inside - outside), grid[OPEN]))


def grains(grid: Any) -> Any:
    return _around(grid, 1 - grid[OPEN])


def opacity(grid: Any, surface: Any) -> float:
    """Return the opacity at which about half of the light passes all the layers of a surface."""
    x, y, z = np.diff(grid.bounds)[::2]
    layers = surface.area / (x * y + y * z + z * x)
    return float(np.clip(1 - 0.5 ** (1 / max(layers, 1.0)), 0.02, 0.2))


def _around(grid: Any, values: Array) -> Any:
    """Return the surface around where the values exceed ½, closed at the image's faces."""
    padded = np.pad(np.reshape(values, grid.dimensions[::-1]), 1, constant_values=-100.0)
    origin = np.subtract(grid.origin, grid.spacing)
    larger = pyvista.ImageData(dimensions=padded.shape[::-1], spacing=grid.spacing, origin=origin)
    return larger.contour([0.5], scalars=padded.ravel(), method="flying_edges")

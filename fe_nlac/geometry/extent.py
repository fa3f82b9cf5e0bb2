"""The size and the cells of a discretised domain, in terms that no backend changes."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Extent:
    """The size of a discretised domain, and of its cells."""

    shape: str
    """The shape of its cells."""
    measure: float
    spacing: float
    """The size of the coarsest cell."""
    bounds: NDArray[np.float64]
    """The lowest and the highest corner of the box around it."""
    companions: dict[str, list[str]] = field(default_factory=dict)
    """The files that its mesh files name, by their keys."""
    as_affine: bool = False
    """Whether the nodal rule takes every cell for an affine one, as an older run's did."""
    warnings: list[str] = field(default_factory=list)
    """The warnings about parts of the domain that its cells do not resolve."""

    @property
    def side(self) -> float:
        """The longest side of its bounding box."""
        return float(np.ptp(self.bounds, axis=0).max())


@dataclass(frozen=True)
class Piece:
    """One rank's cells, in VTK's terms. `ids` tell which points the ranks share."""

    points: NDArray[np.float64]
    ids: NDArray[np.int64]
    cells: NDArray[np.int32]
    cell_type: int


@dataclass(frozen=True)
class Lattice:
    """A box of equal cells, with an entry for each axis. Its cells are counted with x fastest."""

    origin: tuple[float, ...]
    sides: tuple[float, ...]
    cells: tuple[int, ...]
    periodic: tuple[int, ...] = ()
    """The axes along which it repeats."""

    def axes(self) -> list[NDArray[np.float64]]:
        """The coordinates of the cells' centres, along each axis."""
        entries = zip(self.origin, self.sides, self.cells, strict=True)
        return [low + side * (np.arange(count) + 0.5) for low, side, count in entries]

    def centres(self) -> NDArray[np.float64]:
        """Return the cells' centres, of shape (n, 3)."""
        points = np.zeros((3, math.prod(self.cells)))
        for axis, along in enumerate(np.ix_(*self.axes())):
            points[axis].reshape(self.cells, order="F")[...] = along
        return points.T

    def bounds(self) -> NDArray[np.float64]:
        """The lowest and the highest corner, in three dimensions."""
        corners = np.array([self.origin, self.origin + np.multiply(self.sides, self.cells)])
        return np.pad(corners, [(0, 0), (0, 3 - len(self.cells))])


def uneven_line(length: float, side: float, count: int) -> NDArray[np.float64]:
    """Return the vertices of cells of one side that overfill a length.

    The last two cells share what is left, so each has over half that side.
    """
    x = np.append(np.arange(count) * side, length)
    if count > 1:
        x[-2] = (x[-3] + length) / 2
    return x


def spanned_axes(bounds: NDArray[np.float64]) -> NDArray[np.intp]:
    """Return the axes along which the box between two corners has a length."""
    return np.flatnonzero(bounds[1] > bounds[0])


def point_text(point: NDArray[np.float64]) -> str:
    """Write a point for a message, as in (0.5, 1, 0)."""
    return f"({', '.join(f'{x:g}' for x in point)})"

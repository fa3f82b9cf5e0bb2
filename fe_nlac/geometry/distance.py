"""Where a field crosses ½, and how far points are from there."""

import itertools

import numpy as np

from fe_nlac.geometry.extent import Lattice, Piece
from fe_nlac.runtime.compiled import Array, Indices, kernel
from fe_nlac.runtime.parallel import Ranks

_LEAF = 8
# The shifts and masks of a Morton code, which put two zeros after each of 21 bits.
_SPREADING = (
    (32, 0x1F00000000FFFF),
    (16, 0x1F0000FF0000FF),
    (8, 0x100F00F00F00F00F),
    (4, 0x10C30C30C30C30C3),
    (2, 0x1249249249249249),
)


def crossings(piece: Piece | Lattice, phi: Array) -> Array:
    """Return the points where φ crosses ½, between a cell's nodes or neighbouring centres."""
    if isinstance(piece, Lattice):
        return _between_centres(piece, phi)
    inside = (phi > 0.5)[piece.cells]
    cells = piece.cells[inside.any(axis=1) & ~inside.all(axis=1)]
    ends = cells[:, list(itertools.combinations(range(cells.shape[1]), 2))].reshape(-1, 2)
    ends = np.concatenate([ends, ends[:, ::-1]])
    ends = ends[(phi[ends[:, 0]] > 0.5) & (phi[ends[:, 1]] <= 0.5)].astype(np.int64)
    high, low = np.divmod(np.unique(ends[:, 0] * phi.size + ends[:, 1]), max(1, phi.size))
    return _between(piece.points[high], piece.points[low], phi[high], phi[low])


class Neighbourhood:
    """Hands each rank those points of a distributed cloud that lie near its nodes. Collective."""

    def __init__(self, ranks: Ranks, nodes: Array, periods: Array) -> None:
        self._ranks, self._periods = ranks, periods
        has_box = ranks.size > 1 and len(nodes)
        self._boxes = ranks.allgather((nodes.min(axis=0), nodes.max(axis=0)) if has_box else None)

    def collect(self, reach: float, points: Array, *columns: np.ndarray) -> list[np.ndarray]:
        """Return all ranks' points within reach of this rank's bounding box, with their columns."""
        arrays, sent = [points, *columns], {}
        if self._ranks.size == 1:
            return arrays
        for rank, box in enumerate(self._boxes):
            if box:
                offsets = abs(shortest(points - np.mean(box, axis=0), self._periods))
                if (near := (offsets <= np.ptp(box, axis=0) / 2 + reach).all(axis=1)).any():
                    sent[rank] = [array[near] for array in arrays]
        received = self._ranks.scatter_sparse(sent).values()
        return [*map(np.concatenate, zip([a[:0] for a in arrays], *received, strict=True))]


def distances(points: Array, cloud: Array, bounds: Array, periods: Array, reach: float) -> Array:
    """Return each point's distance from the cloud, or ∞ beyond the reach. A period of 0 is none."""
    found = np.full(len(points), np.inf)
    if len(cloud):
        cloud = cloud[np.argsort(_along_a_curve(cloud, bounds))]
        axes = np.ascontiguousarray(points.T)
        _search(axes, cloud, *_tree(cloud), np.asarray(periods, np.float64), float(reach), found)
    return found


def shortest(offsets: Array, periods: Array) -> Array:
    """Reduce offsets to those of the nearest periodic image."""
    if not periods.any():
        return offsets
    return offsets - periods * np.rint(offsets / np.where(periods, periods, np.inf))


def _along_a_curve(cloud: Array, bounds: Array) -> Indices:
    """Return each point's Morton code, by which neighbours tend to stay together."""
    bins = ((cloud - bounds[0]) / np.ptp(bounds, axis=0).max() * 2**20).clip(0).astype(np.int64)
    for shift, mask in _SPREADING:
        bins = (bins | bins << shift) & mask
    return bins @ np.array([1, 2, 4])


def _tree(cloud: Array) -> tuple[Array, Array]:
    """Return a bounding-volume tree, as centres and half sides. Box n holds 2n and 2n + 1."""
    starts = np.arange(0, len(cloud), _LEAF)
    leaves = 1 << (starts.size - 1).bit_length()
    low, high = np.full((2 * leaves, 3), np.inf), np.full((2 * leaves, 3), -np.inf)
    for ends, extreme in (low, np.minimum), (high, np.maximum):
        ends[leaves : leaves + starts.size], level = extreme.reduceat(cloud, starts), leaves
        while level := level // 2:
            children = ends[2 * level : 4 * level]
            ends[level : 2 * level] = extreme(children[::2], children[1::2])
    with np.errstate(invalid="ignore"):  # An empty box has sides of −∞, and so is far from all.
        return np.nan_to_num((low + high) / 2), (high - low) / 2


@kernel
def _gap(offset: float, period: float, half: float) -> float:
    if period:
        offset -= period * np.rint(offset / period)
    return max(abs(offset) - half, 0.0) ** 2


@kernel
def _search(
    axes: Array,
    cloud: Array,
    centres: Array,
    halves: Array,
    periods: Array,
    reach: float,
    out: Array,
) -> None:
    leaves, nearest, (px, py, pz) = len(centres) // 2, 0, periods
    for i in range(out.size):
        x, y, z, best = axes[0, i], axes[1, i], axes[2, i], reach * reach
        # The last point's nearest is a good guess, which rules out most boxes.
        first, last, box = nearest, nearest + 1, 1
        while first < last or box:
            for k in range(first, last):
                square = _gap(x - cloud[k, 0], px, 0.0) + _gap(y - cloud[k, 1], py, 0.0)
                square += _gap(z - cloud[k, 2], pz, 0.0)
                if square < best:
                    best, nearest = square, k
            first = last = 0
            if box:
                square = _gap(x - centres[box, 0], px, halves[box, 0])
                square += _gap(y - centres[box, 1], py, halves[box, 1])
                square += _gap(z - centres[box, 2], pz, halves[box, 2])
                if square < best and box < leaves:
                    box *= 2
                    continue
                if square < best:
                    first = (box - leaves) * _LEAF
                    last = min(first + _LEAF, len(cloud))
                while box & 1:
                    box >>= 1
                box += box > 0
        if best < reach * reach:
            out[i] = np.sqrt(best)


def _between_centres(lattice: Lattice, phi: Array) -> Array:
    values, axes, found = phi.reshape(lattice.cells, order="F"), lattice.axes(), []
    for axis, side in enumerate(lattice.sides):
        following = np.roll(values, -1, axis)
        crossed = (values > 0.5) != (following > 0.5)
        np.moveaxis(crossed, axis, 0)[-1] &= axis in lattice.periodic
        x = np.zeros((np.count_nonzero(crossed), 3))
        for a, numbers in enumerate(np.nonzero(crossed)):
            x[:, a] = axes[a][numbers]
        found.append(_between(x, x + side * np.eye(3)[axis], values[crossed], following[crossed]))
    return np.concatenate(found)


def _between(one: Array, other: Array, at_one: Array, at_other: Array) -> Array:
    return one + ((at_one - 0.5) / (at_one - at_other))[:, None] * (other - one)

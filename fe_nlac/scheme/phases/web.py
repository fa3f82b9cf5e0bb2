"""The nodes and their links, on which the fields of all phases live."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol, cast

import numpy as np

from fe_nlac.case.schema import periods_of
from fe_nlac.geometry.distance import shortest
from fe_nlac.runtime.compiled import Array, Flags, Indices, Integers, kernel
from fe_nlac.scheme.discretisation import ConjugateGradients, Discretisation, Links

# The share of the nodes whose links all fit in a stencil. A mesh's pole may have hundreds.
_USUAL = 0.98
# Of a node's longest link. Above degree 1, a longer one passes over other nodes.
_NEXT = 0.65


class WallCoefficients(NamedTuple):
    """Those of `walls.py`. The first three are by phase and point, and the next two by point."""

    pulls: Array
    own_pulls: Array
    own_skews: Array
    split: Array
    flattened: Array
    skews: Array
    """By pair of phases, as the roster has the tensions."""
    has_contact_lines: bool
    """If not, the energy is that of the loads alone."""


class PhaseStep(NamedTuple):
    """The coefficients of the form in `fem/phase_forms.py`."""

    fields: Array
    extrapolated: Array
    """ηⁿ and η̄, by phase and node."""
    numbers: Mapping[str, float | Array]
    """Each is one number, or has one for each node."""
    couplings: Array
    densities: Array
    walls: WallCoefficients | None
    held: Indices


class FormSolver(Protocol):
    def solve(self, step: PhaseStep) -> tuple[Array, Array, int]:
        """d by phase and node, the multiplier of each held volume, and the iterations."""


class Halo(Protocol):
    def update(self, owned: Array, ghosts: Array, sources: Integers) -> None:
        """Fill the ghosts. `sources` has a row for each: its owner's rank, and its index there."""


class Meshed(Discretisation, Protocol):
    """A discretisation that can carry several phases."""

    def weighted_links(self) -> Links: ...

    def halo(self) -> Halo: ...

    def conjugate_gradients(self, has_trust_region: bool) -> ConjugateGradients: ...

    def phase_solver(self, step: PhaseStep) -> FormSolver:
        """The solver of the UFL form, for steps like this one."""

    def new_field(self, values: Array, name: str) -> object:
        """In the type that users get."""

    def piece_phases(self, phases: Integers, fields: Array) -> tuple[Integers, Array]:
        """The greatest few at each point of the piece, from those at each node."""


class Stencils(NamedTuple):
    """K x is the sum of weight × (own x − the other's) over a node's links."""

    weights: Array
    """By stencil and link, filled up with zeros. Like nodes in a row share one."""
    of_nodes: Integers
    more: tuple[Indices, Indices, Array]
    """The links beyond that width, of the few nodes that have them: node, link and weight."""

    @property
    def width(self) -> int:
        return self.weights.shape[1]


class Web:
    """Links run from this rank's nodes to its own and to ghosts. All is collective."""

    def __init__(self, space: Discretisation) -> None:
        # A case with phases is refused on any other.
        self.space = space = cast("Meshed", space)
        self.ranks = space.ranks
        links = space.weighted_links()
        assert links.values is not None
        self.masses = np.asarray(space.regions["bulk"].weights)
        self.size = size = self.masses.size
        self.starts = np.zeros(size + 1, np.uint32)
        count = _without_loops(links.starts, links.ends, links.values, self.starts)
        self.ends = links.ends[:count].astype(np.uint32)
        self.stencils = _stencils(self.starts, -links.values[:count])
        self.diagonal = self.stencils.weights.sum(axis=1)[self.stencils.of_nodes]
        np.add.at(self.diagonal, *self.stencils.more[::2])
        self.ghosts, self.halo = links.ghosts, space.halo()
        self.periods = periods_of(space.case, space.extent.bounds)
        scale = 1 / space.physics.width
        self.lengths = _lengths(
            self.starts, self.ends, scale * self.positions(), scale * self.periods
        )
        """In widths."""

        self.remote = np.flatnonzero(self.ends >= size)
        """The links that end on a ghost."""
        self.remote_rows = np.searchsorted(self.starts, self.remote, "right") - 1
        owners = self.ghosts(np.full(size, float(self.ranks.rank)))
        theirs = self.ghosts(np.arange(size, dtype=float)).astype(np.int64)
        self._lent = self.ranks.exchange([theirs[owners == r] for r in range(self.ranks.size)])

    def with_ghosts(self, values: np.ndarray) -> Array:
        return np.append(values, self.ghosts(np.ascontiguousarray(values, float)))

    def positions(self) -> Array:
        """Of the nodes, and then of the ghosts."""
        return np.column_stack([self.with_ghosts(x) for x in self.space.nodes().T])

    def next_links(self) -> Flags:
        """Those to the nearest nodes. In cells of a higher degree, others pass over some."""
        if self.space.case.space.degree == 1:
            return np.ones(self.ends.size, bool)
        longest = self.with_ghosts(np.maximum.reduceat(self.lengths, self.starts[:-1]))
        own = np.repeat(longest[: self.size], np.diff(self.starts))
        return self.lengths < _NEXT * np.maximum(own, longest[self.ends])

    def crossings(self, labels: np.ndarray) -> tuple[Indices, Integers, Array, Array]:
        """The links between nodes whose labels differ: both ends, where one is, and the way on."""
        theirs = self.with_ghosts(labels).astype(labels.dtype)[self.ends]
        differ = np.repeat(labels, np.diff(self.starts)) != theirs
        links, positions = np.flatnonzero(differ & self.next_links()), self.positions()
        ones, others = np.searchsorted(self.starts, links, "right") - 1, self.ends[links]
        ways = shortest(positions[others] - positions[ones], self.periods)
        return ones, others, positions[ones], ways

    def lent(self, starts: Integers) -> list[Indices]:
        """For each rank, the entries at the nodes that are its ghosts."""
        return [spans(starts[nodes], starts[nodes + 1]) for nodes in self._lent]

    def ghost_rows(self, starts: Integers, *columns: np.ndarray) -> list[np.ndarray]:
        """Of a table with rows by node: the ghosts' `starts`, and their part of each column."""
        sent = [
            (starts[nodes + 1] - starts[nodes], *(column[entries] for column in columns))
            for nodes, entries in zip(self._lent, self.lent(starts), strict=True)
        ]
        counts, *received = map(np.concatenate, zip(*self.ranks.exchange(sent), strict=True))
        return [np.append(0, np.cumsum(counts, dtype=np.int64)), *received]


def spans(firsts: Integers, ends: Integers) -> Indices:
    """All the numbers from each first to its end."""
    counts = ends.astype(np.int64) - firsts
    return np.repeat(firsts + counts - np.cumsum(counts), counts) + np.arange(counts.sum())


@kernel
def _without_loops(starts: Integers, ends: Integers, values: Array, out: Integers) -> int:
    count = 0
    for node in range(out.size - 1):
        for k in range(starts[node], starts[node + 1]):
            if ends[k] != node:
                ends[count], values[count] = ends[k], values[k]
                count += 1
        out[node + 1] = count
    return count


def _stencils(starts: Integers, values: Array) -> Stencils:
    counts, is_new = np.diff(starts), _are_new(starts, values)
    width = 2 * math.ceil(np.quantile(counts, _USUAL) / 2) if counts.size else 2
    firsts, kept = starts[:-1][is_new], counts[is_new].clip(max=width)
    weights = np.zeros((firsts.size, width))
    weights[np.arange(width) < kept[:, None]] = values[spans(firsts, firsts + kept)]
    hubs = np.flatnonzero(counts > width)
    links = spans(starts[hubs] + width, starts[hubs + 1])
    more = np.repeat(hubs, counts[hubs] - width), links, values[links]
    return Stencils(weights, (np.cumsum(is_new) - 1).astype(np.uint32), more)


@kernel
def _are_new(starts: Integers, values: Array) -> Flags:
    """The rows that differ from the last new one by more than round-off."""
    out, last = np.ones(starts.size - 1, np.bool_), 0
    for node in range(1, out.size):
        own, other = (
            values[starts[node] : starts[node + 1]],
            values[starts[last] : starts[last + 1]],
        )
        out[node] = own.size != other.size
        for k in range(0 if out[node] else own.size):
            out[node] |= abs(own[k] - other[k]) > 1e-14 * abs(other[k])
        last = node if out[node] else last
    return out


@kernel
def _lengths(starts: Integers, ends: Integers, points: Array, periods: Array) -> np.ndarray:
    out = np.empty(ends.size, np.float32)
    for node in range(starts.size - 1):
        for k in range(starts[node], starts[node + 1]):
            square = 0.0
            for axis in range(3):
                gap = points[ends[k], axis] - points[node, axis]
                if periods[axis]:
                    gap -= periods[axis] * np.rint(gap / periods[axis])
                square += gap * gap
            out[k] = np.sqrt(square)
    return out

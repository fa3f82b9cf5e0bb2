"""The walls' energy for several phases. Its twin is in `fem/phase_forms.py`.

    −Σᵢ hᵢ [Pᵢ − Σⱼ Aᵢⱼ c(ηⱼ) − Σⱼ ωᵢⱼ Aᵢⱼ (1 − c(ηᵢ))],    Aᵢⱼ = (Pᵢ − Pⱼ)/2

Pᵢ is σ cos θ / w against the filling phase, and c is the cubic of one field, skewed for the pair's
tension. The first term is a load, and the others vanish but on contact lines. With them, the
interface of two phases stays flat up to the wall, as that of one field does.

The weights ωᵢⱼ = ηⱼ² / (Σₖ ηₖ² + ε²), over all k but i, tell which phase i meets. Their remainder
goes to its greatest Aᵢⱼ: an excess is only a line tension, but a lack would let a film form.
"""

import numpy as np
from scipy import sparse

from fe_nlac.case.phases import Roster
from fe_nlac.model.interface import tension_deficit
from fe_nlac.model.phases import FAINT, by_pair, coupling, skew, tail
from fe_nlac.model.wetting import wetted_share
from fe_nlac.runtime.compiled import Array, Indices, Integers, kernel
from fe_nlac.scheme.corners import Corners
from fe_nlac.scheme.discretisation import Discretisation, heights_of_cells
from fe_nlac.scheme.phases.core import Core
from fe_nlac.scheme.phases.web import WallCoefficients

# β over the greatest difference of the pulls, which makes R concave.
_SPLIT = 2.0
# Of η, for a central difference of the derivative.
_NUDGE = 1e-5


class Walls:
    """The coefficients, lumped at the walls' nodes with their weights. It is collective."""

    def __init__(self, space: Discretisation, roster: Roster, pulls: Array) -> None:
        assert space.angles is not None
        points, tensions = space.regions["walls"], roster.tensions
        self.nodes = np.flatnonzero(points.spread(np.array(points.weights)) > 0)

        def lumped(rows: Array) -> Array:
            """Of many phases, few differ. Which do must be agreed, as spreading is collective."""
            seen: dict[bytes, int] = {}
            own = [seen.setdefault(row.tobytes(), place) for place, row in enumerate(rows)]
            kinds = np.transpose(space.ranks.gather(own))
            _, firsts, places = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
            each = [points.spread(points.weights * row)[self.nodes] for row in rows[firsts]]
            return np.array(each)[places.ravel()]

        pulls = pulls * _mesh_share(space, tensions[:, roster.filling] / tensions.max())
        # Each phase's partner is the other one that wets least.
        least, second = np.argsort(pulls, axis=0, kind="stable")[:2]
        phases = np.arange(len(pulls))[:, None]
        partners = np.where(phases == least, second, least)
        own_pulls = (pulls - np.take_along_axis(pulls, partners, axis=0)) / 2
        self.skews = by_pair(skew, tensions)
        own_skews = np.broadcast_to(self.skews, (len(pulls),) * 2)[phases, partners]

        cosines = pulls * space.physics.width / tensions[:, roster.filling, None]
        between = np.ptp(pulls, axis=0) * space.physics.width / tensions.max()
        extremes = [cosines.max(axis=0), -cosines.min(axis=0), between]
        flattened = np.zeros(between.size) + Corners(space).flattened(extremes)
        self.flattened = (lumped(flattened[None])[0] > 0).astype(float)
        at_nodes = np.zeros(len(space.nodes()))
        at_nodes[self.nodes] = self.flattened

        split = _SPLIT * np.ptp(pulls, axis=0)
        self.quadratic = points.spread(points.weights * split)
        self.pulls, self.own_pulls = lumped(pulls), lumped(own_pulls)
        self.own_skewed = lumped(own_pulls * own_skews)
        self.at_points = WallCoefficients(
            pulls=pulls,
            own_pulls=own_pulls,
            own_skews=own_skews,
            split=split,
            flattened=points.at_points(at_nodes).round(),
            skews=self.skews,
            has_contact_lines=space.angles.revision > 1,
        )

    def contact_lines(self, core: Core) -> "ContactLines | None":
        return ContactLines(self, core) if self.at_points.has_contact_lines else None


def _mesh_share(space: Discretisation, shares: Array) -> Array | float:
    """By phase and point, the share of its tension that an interface along the wall keeps.

    The walls get the same, or an angle of 20° would be 19.2° at 1.5 cells per width.
    """
    if space.angles is None or space.angles.revision == 1:
        return 1.0
    widths = space.physics.width * np.array([tail(coupling(share)) for share in shares])
    return 1 - tension_deficit(heights_of_cells(space) / widths[:, None])


class ContactLines:
    """The terms beside the loads, at the walls' nodes in one core. Nothing is collective."""

    def __init__(self, walls: Walls, core: Core) -> None:
        places = np.flatnonzero(core.band.counts[walls.nodes] > 1)
        nodes = np.searchsorted(core.nodes, walls.nodes[places])
        self._counts = core.counts[nodes].astype(np.int64)
        self._starts = np.append(0, np.cumsum(self._counts))
        self._firsts = np.repeat(self._starts[:-1], self._counts)
        self._slots = np.arange(self._firsts.size) - self._firsts
        self._entries = np.repeat(core.starts[nodes].astype(np.int64), self._counts) + self._slots
        where = (phases := core.phases[self._entries]), np.repeat(places, self._counts)
        by_entry = walls.pulls[where], walls.own_pulls[where], walls.own_skewed[where]
        self._table = self._starts, phases, walls.skews, walls.flattened[places], *by_entry

    def energy(self, eta: Array, derivative: Array | None) -> float:
        """This rank's. Its derivative is added to `derivative`."""
        energy, slopes = _energy(*self._table, eta[self._entries])
        if derivative is not None:
            derivative[self._entries] += slopes
        return energy

    def hessian(self, eta: Array) -> tuple[Indices, sparse.csr_array]:
        """The core's entries that it couples, and its matrix, which has a block for each node."""
        own, size = eta[self._entries], self._entries.size
        matrix, counts = sparse.csr_array((size, size)), np.repeat(self._counts, self._counts)
        for slot in range(self._counts.max(initial=0)):
            nudge, rows = _NUDGE * (self._slots == slot), np.flatnonzero(counts > slot)
            more, less = (_energy(*self._table, own + k * nudge)[1][rows] for k in (1, -1))
            where = rows, self._firsts[rows] + slot
            matrix += sparse.csr_array(((more - less) / (2 * _NUDGE), where), (size, size))
        return self._entries, (matrix + matrix.T) / 2


@kernel
def _energy(
    starts: Indices,
    phases: Integers,
    skews: Array,
    flattened: Array,
    pulls: Array,
    own_pulls: Array,
    own_skewed: Array,
    eta: Array,
) -> tuple[float, Array]:
    whole, derivative = 0.0, np.zeros_like(eta)
    for node in range(flattened.size):
        first, last, flat = starts[node], starts[node + 1], flattened[node]
        inverse, mean = 1 / (eta[first:last] ** 2).sum(), 0.0
        for i in range(first, last):
            # The cubic is linear in its skew, so the product with the greatest Aᵢⱼ could be lumped.
            plain, plain_slope = wetted_share(eta[i], flat, 0.0)
            skewed, skewed_slope = wetted_share(eta[i], flat, 1.0)
            gap, gap_slope = plain - skewed, plain_slope - skewed_slope
            own = FAINT**2 * (own_pulls[i] * (1 - plain) + own_skewed[i] * gap)
            own_slope = FAINT**2 * (own_skewed[i] * gap_slope - own_pulls[i] * plain_slope)
            h, density = eta[i] ** 2 * inverse, 0.0
            weight = 1 / (FAINT**2 + 1 / inverse - eta[i] ** 2)
            for j in range(first, last):
                if j != i:
                    pair = skews[phases[i], phases[j]] if skews.size > 1 else skews[0, 0]
                    pull, rest = (pulls[i] - pulls[j]) / 2, 1 - plain + pair * gap
                    share, slope = wetted_share(eta[j], flat, pair)
                    density, own = density + pull * share, own + eta[j] ** 2 * pull * rest
                    own_slope += eta[j] ** 2 * pull * (pair * gap_slope - plain_slope)
                    derivative[j] += h * pull * (slope + 2 * eta[j] * weight * rest)
            density += weight * own
            derivative[i] += h * weight * own_slope
            for j in range(first, last):
                derivative[j] -= (j != i) * h * 2 * eta[j] * weight**2 * own
            derivative[i] += 2 * eta[i] * inverse * density
            mean += h * density
        for i in range(first, last):
            derivative[i] -= 2 * eta[i] * inverse * mean
        whole += mean
    return whole, derivative

"""The wetting energy of several phases. `fem/forms/phases.py` states it in UFL.

    −Σᵢ hᵢ [Pᵢ − Σⱼ Aᵢⱼ c(ηⱼ) − Σⱼ ωᵢⱼ Aᵢⱼ (1 − c(ηᵢ))],    Aᵢⱼ = (Pᵢ − Pⱼ)/2

The *affinity* Pᵢ is σ cos θ / w against the filling phase, and Aᵢⱼ is a pair's *contrast*. c is the
wetting cubic of one field, skewed for the pair's tension, or the sharp method's G for its angle.
The first term is a load, and the others vanish except on contact lines. With them, an interface
stays flat up to the wall.

The weights ωᵢⱼ = ηⱼ² / (Σₖ ηₖ² + ε²), over all k but i, tell which phase i meets. Their remainder
goes to its greatest Aᵢⱼ: an excess is only a line tension, but a lack would let a film form.
"""

import math

import numpy as np
from scipy import sparse

from fe_nlac.case.pairs import greatest_tension
from fe_nlac.case.phases import PhaseTable
from fe_nlac.discrete.band_backend import WallFormData
from fe_nlac.discrete.discretisation import Discretisation, first_layer_heights
from fe_nlac.dofs.active_dofs import ActiveDofs
from fe_nlac.energy.corner_stability import CornerStability
from fe_nlac.energy.terms import DIFFERENCE_STEP
from fe_nlac.physics.interface import tension_deficit
from fe_nlac.physics.moelans import WALL_EPSILON, by_pair, coupling, decay_length, skew
from fe_nlac.physics.volume_measure import phase_weight, phase_weight_slope
from fe_nlac.physics.wetting import (
    LEAST_MODULUS,
    MAX_LEAN,
    modulus,
    node_skew,
    well_curvature,
    wetted_share,
)
from fe_nlac.runtime.compiled import Array, Indices, kernel


class WallEnergy:
    """The wetting energy's coefficients, lumped at the walls' nodes. Building it is collective."""

    def __init__(
        self, space: Discretisation, table: PhaseTable, affinities: Array, corners: CornerStability
    ) -> None:
        assert space.angles is not None
        points, tensions, width = space.regions["walls"], table.tensions, space.physics.width
        self.nodes = np.flatnonzero(points.to_nodes(np.array(points.weights)) > 0)

        def lumped(rows: Array) -> Array:
            """Lump each distinct row once. The ranks agree on those, as lumping is collective."""
            seen: dict[bytes, int] = {}
            own = [seen.setdefault(row.tobytes(), place) for place, row in enumerate(rows)]
            kinds = np.transpose(space.ranks.allgather(own))
            _, firsts, places = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
            each = [points.to_nodes(points.weights * row)[self.nodes] for row in rows[firsts]]
            return np.array(each)[places.ravel()]

        phases, greatest = np.arange(len(affinities))[:, None], greatest_tension(space.case)
        with_the_filling = tensions[phases, table.filling or 0]
        affinities = affinities * _mesh_factor(space, with_the_filling[:, 0] / greatest)
        # A phase has its greatest contrast with the other phase that wets least.
        least, second = np.argsort(affinities, axis=0, kind="stable")[:2]
        partners = np.where(phases == least, second, least)
        contrasts = (affinities - np.take_along_axis(affinities, partners, axis=0)) / 2
        self.skews = by_pair(skew, tensions, greatest)
        skews = self.skews[phases, partners]

        cosines, spread = (
            affinities * width / with_the_filling,
            np.ptp(affinities, 0),
        )
        extremes = [cosines.max(axis=0), -cosines.min(axis=0), spread * width / greatest]
        flattened = np.zeros(spread.size) + corners.flattened(extremes)
        self.flattened = (lumped(flattened[None])[0] > 0).astype(float)
        at_nodes = np.zeros(len(space.nodes()))
        at_nodes[self.nodes] = self.flattened

        sharpness = space.physics.sharpness
        steepest = well_curvature(modulus(extremes[2], sharpness))
        beta = 2 * spread * (steepest / 3)  # That makes R concave.
        depths = space.angles.depths
        beta *= 1 + np.abs(node_skew(extremes[2], sharpness, depths)) / 3
        self.depths = points.to_nodes(np.zeros(spread.size) + depths)[self.nodes]
        self.quadratic = points.to_nodes(points.weights * beta)
        self.affinities, self.greatest_contrasts = lumped(affinities), lumped(contrasts)
        self.skewed_contrasts = lumped(contrasts * skews)
        self.rise_unit = sharpness * width / greatest / lumped(np.ones((1, spread.size)))[0]
        """The factor, by node, that turns a lumped affinity into r cos θ."""

        def rises(rows: Array) -> Array:
            whole = np.zeros((len(rows), at_nodes.size))
            whole[:, self.nodes] = self.rise_unit * rows
            return np.array([points.at_points(row) for row in whole])

        self.form_data = WallFormData(
            affinities=affinities,
            greatest_contrasts=contrasts,
            greatest_skews=skews,
            quadratic=beta,
            flattened=points.at_points(at_nodes).round(),
            skews=self.skews,
            has_contact_lines=space.angles.revision > 1,
            rises=(rises(self.affinities), rises(2 * self.greatest_contrasts))
            if sharpness
            else None,
            depths=depths if isinstance(depths, np.ndarray) else None,
        )

    def contact_lines(self, active: ActiveDofs) -> "ContactLineEnergy | None":
        return ContactLineEnergy(self, active) if self.form_data.has_contact_lines else None


def _mesh_factor(space: Discretisation, ratios: Array) -> Array | float:
    """Return, by phase and point, the share of its tension that an interface keeps on the mesh.

    The walls get the same factor, or an angle of 20° would be 19.2° at 1.5 cells per width.
    """
    if space.angles is None or space.angles.revision == 1 or space.physics.sharpness:
        return 1.0
    widths = space.physics.width * np.array([decay_length(coupling(ratio)) for ratio in ratios])
    return 1 - tension_deficit(first_layer_heights(space) / widths[:, None])


class ContactLineEnergy:
    """The contact-line terms of the wetting energy, at the walls' active nodes. Not collective."""

    def __init__(self, walls: WallEnergy, active: ActiveDofs) -> None:
        places = np.flatnonzero(active.band.counts[walls.nodes] > 1)
        nodes = np.searchsorted(active.nodes, walls.nodes[places])
        self._counts = active.counts[nodes].astype(np.int64)
        self._starts = np.append(0, np.cumsum(self._counts))
        self._firsts = np.repeat(self._starts[:-1], self._counts)
        self._slots = np.arange(self._firsts.size) - self._firsts
        self._entries = np.repeat(active.starts[nodes].astype(np.int64), self._counts) + self._slots
        where = (phases := active.phases[self._entries]), np.repeat(places, self._counts)
        by_entry = (
            walls.affinities[where],
            walls.greatest_contrasts[where],
            walls.skewed_contrasts[where],
        )
        self._table = (
            self._starts,
            active.bend,
            walls.skews.at_nodes(self._starts, phases),
            walls.flattened[places],
            walls.rise_unit[places],
            walls.depths[places],
            *by_entry,
        )

    def energy(self, eta: Array, derivative: Array | None) -> float:
        """Return this rank's energy, and add its gradient to `derivative`."""
        energy, slopes = _energy(*self._table, eta[self._entries])
        if derivative is not None:
            derivative[self._entries] += slopes
        return energy

    def hessian(self, eta: Array) -> tuple[Indices, sparse.csr_array]:
        """Return the entries that the terms couple, and their Hessian: a block for each node."""
        own, size = eta[self._entries], self._entries.size
        matrix, counts = sparse.csr_array((size, size)), np.repeat(self._counts, self._counts)
        for slot in range(self._counts.max(initial=0)):
            step, rows = DIFFERENCE_STEP * (self._slots == slot), np.flatnonzero(counts > slot)
            more, less = (_energy(*self._table, own + k * step)[1][rows] for k in (1, -1))
            where = rows, self._firsts[rows] + slot
            matrix += sparse.csr_array(((more - less) / (2 * DIFFERENCE_STEP), where), (size, size))
        return self._entries, (matrix + matrix.T) / 2


@kernel
def _shape(contrast: float, rise_unit: float, depth: float) -> tuple[float, float]:
    """Return the modulus and the node's skew of the phase that has that contrast."""
    if not rise_unit:
        return 0.0, 0.0
    signed = math.tanh(contrast * rise_unit)
    return max(abs(signed), LEAST_MODULUS), 3 * min(max(depth * signed, -MAX_LEAN), MAX_LEAN)


@kernel
def _energy(
    starts: Indices,
    bend: float,
    skews: Array,
    flattened: Array,
    rise_unit: Array,
    depths: Array,
    affinities: Array,
    greatest: Array,
    greatest_skewed: Array,
    eta: Array,
) -> tuple[float, Array]:
    whole, derivative, row = 0.0, np.zeros_like(eta), 0
    for node in range(flattened.size):
        first, last, flat = starts[node], starts[node + 1], flattened[node]
        squares = weights = mean = 0.0
        for i in range(first, last):
            squares, weights = squares + eta[i] ** 2, weights + phase_weight(eta[i], bend)
        for i in range(first, last):
            # The cubic is linear in its skew, so the product with the greatest Aᵢⱼ could be lumped.
            a, lean = _shape(greatest[i], rise_unit[node], depths[node])
            plain, plain_slope = wetted_share(eta[i], flat, lean, a)
            skewed, skewed_slope = wetted_share(eta[i], flat, lean + 1.0, a)
            gap, gap_slope = plain - skewed, plain_slope - skewed_slope
            own = WALL_EPSILON**2 * (greatest[i] * (1 - plain) + greatest_skewed[i] * gap)
            own_slope = WALL_EPSILON**2 * (
                greatest_skewed[i] * gap_slope - greatest[i] * plain_slope
            )
            h, density = phase_weight(eta[i], bend) / weights, 0.0
            weight = 1 / (WALL_EPSILON**2 + squares - eta[i] ** 2)
            for j in range(first, last):
                if j != i:
                    pair = skews[row + j - first if skews.size > 1 else 0]
                    contrast = (affinities[i] - affinities[j]) / 2
                    a, lean = _shape(contrast, rise_unit[node], depths[node])
                    share, slope = wetted_share(eta[j], flat, pair - lean, a)
                    wet, wet_slope = wetted_share(eta[i], flat, pair + lean, a)
                    dry = 1 - wet
                    density, own = density + contrast * share, own + eta[j] ** 2 * contrast * dry
                    own_slope -= eta[j] ** 2 * contrast * wet_slope
                    derivative[j] += h * contrast * (slope + 2 * eta[j] * weight * dry)
            density, row = density + weight * own, row + last - first
            derivative[i] += h * weight * own_slope
            for j in range(first, last):
                derivative[j] -= (j != i) * h * 2 * eta[j] * weight**2 * own
            derivative[i] += phase_weight_slope(eta[i], bend) / weights * density
            mean += h * density
        for i in range(first, last):
            derivative[i] -= phase_weight_slope(eta[i], bend) / weights * mean
        whole += mean
    return whole, derivative

"""The initial state of one field: with its Dirichlet values, a smooth profile, and its volume."""

import math

import numpy as np

from fe_nlac.case.boundaries import Dirichlet
from fe_nlac.case.formulas import formula_of
from fe_nlac.case.model import holds_the_total
from fe_nlac.case.schema import periods_of
from fe_nlac.constraints.drop_volumes import DropVolumes
from fe_nlac.constraints.volume_functional import VolumeFunctional
from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.dofs.connected_components import LEVEL, ComponentLabeller
from fe_nlac.dofs.pore_spaces import LEAST_SHARE, PoreSpaces
from fe_nlac.errors import DivergedError, InputError
from fe_nlac.geometry.distance import Neighbourhood, crossings, distances
from fe_nlac.geometry.extent import Piece
from fe_nlac.initial.given_field import added_noise, drop_depths, given_field
from fe_nlac.initial.masks import surface_points
from fe_nlac.physics.interface import depth_in_widths, profile, shifted_profile
from fe_nlac.physics.wells import Wells
from fe_nlac.runtime.compiled import Array, Flags
from fe_nlac.runtime.root_finding import root
from fe_nlac.runtime.vector_ops import dot, extremes, moments

# The depth, in widths, at which φ is within 1e-6 of its well.
_TAIL = 14.0
# The longest shift, in widths, that is made from φ's own values, which keeps all its details.
_NEAR = 2.0


class InitialField:
    """Builds the case's initial field, as `phi`. Every method is collective."""

    def __init__(self, space: Discretisation, volume: VolumeFunctional) -> None:
        self._space, self._volume, self._width = space, volume, space.physics.nominal_width
        case, bounds, nodes = space.case, space.extent.bounds, space.nodes()
        with space.ranks.collective_errors():
            phi = given_field(case, nodes, bounds, space.image)
        self._closed = Dirichlet(np.empty(0, int), np.empty(0))
        self._trapped: Array | None = None
        given, phi, asked = phi, self._as_phases(phi), self._volume.prescribed(0.0)
        if space.physics.sharpness and case.initial.expression is not None:
            phi = self._resolved(phi, space.physics.wells if phi is given else Wells())
        if case.model.constraint == "trapped" and case.initial.expression is not None:
            phi = self._without_closed_pores(phi)
        phi = self._imposed(phi)
        if (is_separated := self._is_separated(phi)) and space.image:
            # A profile would reach through the solid, and seed a phase in the closed pores there.
            nodes_apart = ComponentLabeller(space).nodes_without_interface(phi)
            self._closed = Dirichlet(nodes_apart, (phi[nodes_apart] > LEVEL).astype(float))
            phi = self._imposed(phi)
        self.is_abrupt = is_separated and not case.initial.drops and self._lacks_a_profile(phi)
        if asked and is_separated and space.dirichlet and case.model.constraint == "drops":
            phi = self._without_the_trapped(phi, asked)
        # Noise would count as drops under ∫h, and they would soon join the true ones.
        is_shaped = (
            is_separated and self._volume.is_cubic and (self.is_abrupt or case.initial.noise)
        )
        wanted = asked or (self._volume.value(phi) if is_shaped else None)
        if asked and self._trapped is not None:
            phi, self.is_abrupt = self._grown(phi, asked), False
        elif wanted and case.initial.drops and asked:
            depths = drop_depths(case.initial.drops, nodes, periods_of(case, bounds))
            phi = self._filled(depths, wanted)[0]
        elif asked and is_separated and (self.is_abrupt or not self._is_near(phi, asked)):
            phi, self.is_abrupt = self._grown(phi, asked), False
        elif wanted and self.is_abrupt:
            phi, self.is_abrupt = self._profiled(phi, 6.0), False
            # Where only a wall's value makes the interface, the start has no volume to speak of.
            wanted = wanted if self._is_near(phi, wanted) else None
            phi = self._restored(phi, wanted) if wanted else phi
        self._smooth = phi if is_separated or case.initial.drops else None
        if case.initial.noise:
            phi = self._imposed(phi + added_noise(case, nodes, bounds))
        if self._volume.is_cubic and holds_the_total(case.model):
            self._require_an_interface(phi)
        self.phi = self._restored(phi, wanted) if wanted else phi

    def smooth(self) -> Array | None:
        """Return φ with a profile and without noise, or None if it is a mixture or one phase."""
        if self._smooth is None or not self.is_abrupt:
            return self._smooth
        return self._profiled(self._smooth, 3.5)

    def _resolved(self, phi: Array, wells: Wells) -> Array:
        """Give an expression that jumps between those wells the profile of its true surface.

        The nodes alone would place that only to half a cell, which is a whole width.
        """
        if not (self._is_separated(phi) and self._lacks_a_profile(phi)):
            return phi
        formula, piece = formula_of(self._space.case, "initial.expression"), self._space.piece()
        assert formula is not None and isinstance(piece, Piece)
        low, high = bounds = self._space.extent.bounds
        is_periodic = periods_of(self._space.case, bounds) > 0

        def test(points: Array) -> Flags:
            points = np.where(is_periodic & (points > high - 1e-9 * self._width), low, points)
            with np.errstate(all="ignore"):
                values = np.asarray(formula(dict(zip("xyz", points.T, strict=True))), float)
            return wells.to_unit(values) > 0.5

        return self._profiled(phi, _TAIL, surface_points(piece, test))

    def _profiled(self, phi: Array, widths: float, surface: Array | None = None) -> Array:
        """Return φ with a profile, cut off at `widths` widths since far distances are slow."""
        reach = widths * self._width
        depths = self._depths(phi, reach, surface)
        depths /= np.sqrt((1 - (depths / reach) ** 4).clip(1e-12))
        return self._imposed(profile(depths, self._width))

    def _without_the_trapped(self, phi: Array, wanted: float) -> Array:
        """Set aside the drops that touch no reservoir, which keep their volumes."""
        drops = DropVolumes(self._space, self._volume).adapted(phi, None, None)[0]
        if drops.tracker.is_fed.all():
            return phi
        if wanted < (trapped := drops.tracker.trapped):
            raise InputError(
                f"model.volume is {wanted:g}, but the drops that touch no reservoir hold "
                f"{trapped:g}, which they keep. Raise it, or leave it out."
            )
        shaped = phi
        if self.is_abrupt:
            shaped = self._profiled(phi, 6.0)
            shaped = self._volume.restore(shaped, drops.tracker.volumes, drops.partition)[0]
        self._trapped = np.where(drops.trapped_nodes(), shaped, -np.inf)
        return np.where(drops.trapped_nodes(), 0.0, phi)

    def _without_closed_pores(self, phi: Array) -> Array:
        """Take the invading fluid out of the pores that it could not have reached."""
        closed = PoreSpaces(self._space).closed_pores(phi)
        warning = (
            f"initial.expression puts the invading phase into {closed.pores} closed pore(s), which "
            f"no wall with a value reaches, with {closed.share:.1%} of the pore space. It is left "
            "out there. To keep it, give the start as initial.image."
        )
        self._space.ranks.warn([warning] * bool(closed.share > LEAST_SHARE))
        return np.where(closed.nodes, closed.displaced, phi)

    def _as_phases(self, phi: Array) -> Array:
        """Map the 0 and 1 of a boolean expression, such as x < 1, to the two wells."""
        wells, ranks = self._space.physics.wells, self._space.ranks
        if self._space.case.initial.expression is None or set(wells) == {0, 1}:
            return phi
        ones, zeros = phi == wells.to_unit(1.0), phi == wells.to_unit(0.0)
        has_both, has_others = ranks.any(ones.any()) and ranks.any(zeros.any()), ~(ones | zeros)
        return ones.astype(float) if has_both and not ranks.any(has_others.any()) else phi

    def _imposed(self, phi: Array) -> Array:
        if self._trapped is not None:
            np.maximum(phi, self._trapped, out=phi)
        for fixed in filter(None, (self._closed, self._space.dirichlet)):
            phi[fixed.nodes] = fixed.values
        return phi

    def _is_separated(self, phi: Array) -> bool:
        low, high = extremes(phi)
        below, above = self._space.ranks.max([-low, high])
        return bool(-0.5 < -below < 0.1 and 0.9 < above < 1.5)

    def _mixed(self, phi: Array) -> float:
        """Return ∫φ²(1 − φ)²."""
        bulk = self._space.regions["bulk"]
        squares = moments(bulk.weights, bulk.at_points(phi * (1 - phi)))[1]
        return float(self._space.ranks.sum(squares))

    def _lacks_a_profile(self, phi: Array) -> bool:
        """Tell whether φ is over three times too steep. On a profile, w|∇φ| is φ(1 − φ)."""
        steepness = self._width**2 * float(
            self._space.ranks.sum(self._space.dirichlet_integral(phi)[0])
        )
        if not self._space.physics.sharpness:
            return self._mixed(phi) < 0.1 * steepness
        # On sharp cells, a blurred jump has as great an ∫φ²(1 − φ)² as a profile. But it lacks the
        # tails, with which ∫φ(1 − φ) is six times the steepness.
        tails = self._space.ranks.sum(dot(self._space.regions["bulk"].weights, phi * (1 - phi)))
        return self._space.case.initial.image is not None or bool(tails < 4 * steepness)

    def _is_near(self, phi: Array, wanted: float) -> bool:
        less, more = (
            self._volume.value(self._imposed(shifted_profile(phi, widths)))
            for widths in (-_NEAR, _NEAR)
        )
        return less < wanted < more

    def _grown(self, phi: Array, wanted: float) -> Array:
        """Reach a volume by moving the interface along its normal, the same distance everywhere."""
        reach, farthest = _TAIL * self._width, math.dist(*self._space.extent.bounds)
        while True:
            grown, offset = self._filled(self._depths(phi, reach + self._width), wanted)
            if abs(offset) + (_TAIL - 1) * self._width < reach or reach > farthest:
                return grown
            reach *= 2

    def _depths(self, phi: Array, reach: float, cloud: Array | None = None) -> Array:
        """Return the signed distance from φ = ½, or from a cloud of points on that surface."""
        space, bounds = self._space, self._space.extent.bounds
        if cloud is None:
            is_smooth = space.physics.sharpness and not self.is_abrupt
            linear = 0.5 + depth_in_widths(phi) if is_smooth else phi
            cloud = crossings(space.piece(), space.piece_values(linear))
        periods = periods_of(space.case, bounds)
        (cloud,) = Neighbourhood(space.ranks, space.nodes(), periods).collect(reach, cloud)
        return np.where(phi > 0.5, 1, -1) * distances(space.nodes(), cloud, bounds, periods, reach)

    def _filled(self, depths: Array, wanted: float) -> tuple[Array, float]:
        """Return the profile at the offset that comes nearest to the volume, and that offset."""

        def field(offset: float) -> Array:
            return self._imposed(profile(depths + offset, self._width))

        def excess(offset: float) -> float:
            return self._volume.value(field(offset)) - wanted

        deepest = self._space.ranks.max(abs(depths[np.isfinite(depths)]).max(initial=0.0))
        most = float(deepest) + _TAIL * self._width
        least, greatest = excess(-most), excess(most)
        if least < 0 < greatest:
            most = root(excess, (-most, least), (most, greatest), 1e-12 * self._width)
        else:
            most = math.copysign(most, -greatest)
        return field(most), most

    def _require_an_interface(self, phi: Array) -> None:
        if self._mixed(phi) < 1e-20 * self._space.measure:
            raise InputError(
                "initial: the start has no interface, so there is no drop whose volume could be "
                "held. Check its place and its units, and that the cells are no larger than the "
                'width. Or set model.constraint = "none".'
            )

    def _restored(self, phi: Array, wanted: float) -> Array:
        try:
            return self._volume.restore(phi, wanted)[0]
        except DivergedError:
            raise InputError(
                "initial: the start cannot be brought from its volume, "
                f"{self._volume.value(phi):g}, to {wanted:g}, since it has no interface that is "
                "free to move so far. Start from a drop, or change model.volume."
            ) from None

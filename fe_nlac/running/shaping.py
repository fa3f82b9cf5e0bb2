"""The start that the scheme gets: with its walls' values, a smooth profile, and its volume."""

import math

import numpy as np

from fe_nlac.case.boundaries import Fixed
from fe_nlac.case.schema import periods_of
from fe_nlac.errors import InputError, StrayedError
from fe_nlac.geometry.distance import crossings, distances
from fe_nlac.model.interface import profile
from fe_nlac.model.roots import root
from fe_nlac.running.start import added_noise, drop_depths, given_field
from fe_nlac.runtime.compiled import Array
from fe_nlac.runtime.sums import extremes, moments
from fe_nlac.scheme.discretisation import Discretisation
from fe_nlac.scheme.drops import Drops
from fe_nlac.scheme.labelling import LEVEL, Labeller
from fe_nlac.scheme.volume import Volume

# In widths. So deep in a phase, φ is within 1e-6 of its well.
_SKIRT = 14.0
# In widths. So far, a profile can be moved by its own values, which keeps every detail of it.
_NEAR = 2.0


class Start:
    """All is collective."""

    def __init__(self, space: Discretisation) -> None:
        self._space, self._volume, self._width = space, Volume(space), space.physics.layer
        case, bounds, nodes = space.case, space.extent.bounds, space.nodes()
        with space.ranks.together():
            phi = given_field(case, nodes, bounds, space.image)
        self._closed = Fixed(np.empty(0, int), np.empty(0))
        self._trapped: Array | None = None
        phi, asked = self._held(self._as_phases(phi)), self._volume.asked(0.0)
        if (has_phases := self._has_phases(phi)) and space.image:
            # A profile would reach through the solid, and seed a phase in the closed pores there.
            nodes_apart = Labeller(space).in_one_phase(phi)
            self._closed = Fixed(nodes_apart, (phi[nodes_apart] > LEVEL).astype(float))
            phi = self._held(phi)
        self.is_abrupt = has_phases and not case.initial.drops and self._lacks_a_profile(phi)
        if asked and has_phases and space.fixed and case.model.constraint == "drops":
            phi = self._without_the_trapped(phi, asked)
        # Noise would count as drops under ∫h, and they would soon join the true ones.
        is_shaped = has_phases and self._volume.cubic and (self.is_abrupt or case.initial.noise)
        wanted = asked or (self._volume.of(phi) if is_shaped else None)
        if asked and self._trapped is not None:
            phi, self.is_abrupt = self._grown(phi, asked), False
        elif wanted and case.initial.drops and asked:
            depths = drop_depths(case.initial.drops, nodes, periods_of(case, bounds))
            phi = self._filled(depths, wanted)[0]
        elif asked and has_phases and (self.is_abrupt or not self._is_near(phi, asked)):
            phi, self.is_abrupt = self._grown(phi, asked), False
        elif wanted and self.is_abrupt:
            phi, self.is_abrupt = self._profiled(phi, 6.0), False
            # Where only a wall's value makes the interface, the start has no volume to speak of.
            wanted = wanted if self._is_near(phi, wanted) else None
            phi = self._restored(phi, wanted) if wanted else phi
        self._smooth = phi if has_phases or case.initial.drops else None
        if case.initial.noise:
            phi = self._held(phi + added_noise(case, nodes, bounds))
        if self._volume.cubic and case.model.constraint != "none":
            self._require_an_interface(phi)
        self.phi = self._restored(phi, wanted) if wanted else phi

    def drops(self) -> Array | None:
        """φ with a profile and without noise. None if it is a mixture, or one phase."""
        if self._smooth is None or not self.is_abrupt:
            return self._smooth
        return self._profiled(self._smooth, 3.5)

    def _profiled(self, phi: Array, widths: float) -> Array:
        """Its tails are drawn in, to end so many widths out, since far distances are slow."""
        reach = widths * self._width
        depths = self._depths(phi, reach)
        depths /= np.sqrt((1 - (depths / reach) ** 4).clip(1e-12))
        return self._held(profile(depths, self._width))

    def _without_the_trapped(self, phi: Array, wanted: float) -> Array:
        """Drops that touch no reservoir are to keep their volumes while the others grow."""
        drops = Drops(self._space).fitted(phi, self._volume, None, None)
        if drops.census.is_fed.all():
            return phi
        if wanted < (trapped := drops.census.trapped):
            raise InputError(
                f"model.volume is {wanted:g}, but the drops that touch no reservoir hold "
                f"{trapped:g}, which they keep. Raise it, or leave it out."
            )
        shaped = phi
        if self.is_abrupt:
            shaped = self._profiled(phi, 6.0)
            shaped = self._volume.restored(shaped, drops.census.volumes, drops.territories)[0]
        self._trapped = np.where(drops.cut_off(), shaped, -np.inf)
        return np.where(drops.cut_off(), 0.0, phi)

    def _as_phases(self, phi: Array) -> Array:
        """A test, such as x < 1, gives zeros and ones whatever the wells are."""
        wells, ranks = self._space.physics.wells, self._space.ranks
        if self._space.case.initial.expression is None or set(wells) == {0, 1}:
            return phi
        ones, zeros = phi == wells.to_unit(1.0), phi == wells.to_unit(0.0)
        has_both, has_others = ranks.any(ones.any()) and ranks.any(zeros.any()), ~(ones | zeros)
        return ones.astype(float) if has_both and not ranks.any(has_others.any()) else phi

    def _held(self, phi: Array) -> Array:
        if self._trapped is not None:
            np.maximum(phi, self._trapped, out=phi)
        for fixed in filter(None, (self._closed, self._space.fixed)):
            phi[fixed.nodes] = fixed.values
        return phi

    def _has_phases(self, phi: Array) -> bool:
        low, high = extremes(phi)
        below, above = self._space.ranks.max([-low, high])
        return bool(-0.5 < -below < 0.1 and 0.9 < above < 1.5)

    def _mixed(self, phi: Array) -> float:
        """∫φ²(1 − φ)²."""
        bulk = self._space.regions["bulk"]
        squares = moments(bulk.weights, bulk.at_points(phi * (1 - phi)))[1]
        return float(self._space.ranks.sum(squares))

    def _lacks_a_profile(self, phi: Array) -> bool:
        """Whether it is over three times too steep. On a profile, w|∇φ| is φ(1 − φ)."""
        steepness = self._width**2 * float(self._space.ranks.sum(self._space.gradient(phi)[0]))
        return self._mixed(phi) < 0.1 * steepness

    def _is_near(self, phi: Array, wanted: float) -> bool:
        less, more = (self._volume.of(self._held(moved(phi, widths))) for widths in (-_NEAR, _NEAR))
        return less < wanted < more

    def _grown(self, phi: Array, wanted: float) -> Array:
        """By moving its surface along its normal, the same distance everywhere."""
        reach, farthest = _SKIRT * self._width, math.dist(*self._space.extent.bounds)
        while True:
            grown, offset = self._filled(self._depths(phi, reach + self._width), wanted)
            if abs(offset) + (_SKIRT - 1) * self._width < reach or reach > farthest:
                return grown
            reach *= 2

    def _depths(self, phi: Array, reach: float) -> Array:
        """The signed distance from φ = ½."""
        space, bounds = self._space, self._space.extent.bounds
        cloud = np.vstack(space.ranks.gather(crossings(space.piece(), space.piece_values(phi))))
        periods = periods_of(space.case, bounds)
        return np.where(phi > 0.5, 1, -1) * distances(space.nodes(), cloud, bounds, periods, reach)

    def _filled(self, depths: Array, wanted: float) -> tuple[Array, float]:
        """The profile at the offset that gives it that volume, or comes nearest; and the offset."""

        def field(offset: float) -> Array:
            return self._held(profile(depths + offset, self._width))

        def excess(offset: float) -> float:
            return self._volume.of(field(offset)) - wanted

        deepest = self._space.ranks.max(abs(depths[np.isfinite(depths)]).max(initial=0.0))
        most = float(deepest) + _SKIRT * self._width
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
            return self._volume.restored(phi, wanted)[0]
        except StrayedError:
            raise InputError(
                f"initial: the start cannot be brought from its volume, {self._volume.of(phi):g}, "
                f"to {wanted:g}, since it has no interface that is free to move so far. Start "
                "from a drop, or change model.volume."
            ) from None


def moved(phi: Array, widths: float) -> Array:
    """With a tanh profile's surface moved outward by so many of its widths."""
    within = phi.clip(0, 1)
    gain = math.expm1(widths) * within
    return phi + gain * (1 - within) / (1 + gain)

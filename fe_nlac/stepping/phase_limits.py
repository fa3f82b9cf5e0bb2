"""The limits of the model of several phases: those of the pressures, the walls and the mesh."""

from collections.abc import Iterator

import numpy as np

from fe_nlac.case.phases import tightest_triangle, unlike_phases
from fe_nlac.errors import InputError, RunError
from fe_nlac.scheme.flow import Flow
from fe_nlac.scheme.phases.evolution import Phases
from fe_nlac.stepping.limits import EVERY, NEAR, MeshLimit

# Of the two other tensions' sum. Above it, a junction is many widths long.
_NEARLY_SPREADING = 0.95


class PhaseLimits:
    """Collective. Each doubt is raised once."""

    def __init__(self, phases: Phases) -> None:
        self._phases, self._of_the_mesh = phases, MeshLimit(phases).doubts
        self._minds_pressure = phases.roster.held.any() or phases.mixture.heights is not None

    def at_the_start(self, _: float) -> list[str]:
        found = [*self._of_the_mesh(""), *self._of_the_junctions(), *self._of_the_walls()]
        found += self._of_the_seams()
        if not self._phases.roster.held.any():  # Otherwise the pressures are not yet known.
            found += self._of_the_pressure("", InputError)
        return found

    def after_a_step(self, is_a_stop: bool, flow: Flow) -> list[str]:
        now = self._phases.diagnostics
        if not (is_a_stop or now.step % EVERY == 0):
            return []
        found = [*self._of_the_mesh(when := f", at t = {now.time:g},")]
        if now.time > flow.settling_time:
            found += self._of_the_pressure(when, None)
        return found

    def at_rest(self) -> list[str]:
        return [*self._of_the_mesh(", at rest,"), *self._of_the_pressure(", at rest,", RunError)]

    def _of_the_junctions(self) -> Iterator[str]:
        names, _, tensions, _ = self._phases.roster
        share, a, b, c = tightest_triangle(self._phases.case, tensions)
        if share > _NEARLY_SPREADING:
            yield (
                f"The tension between {names[a]} and {names[b]} is {share:.0%} of the sum of "
                f"theirs with {names[c]}, which so nearly spreads between them that its edge "
                "is many widths long. Check the result with a lower model.width."
            )

    def _of_the_walls(self) -> Iterator[str]:
        """Two phases' angles against the filling one set that between them."""
        phases, (names, _, tensions, _) = self._phases, self._phases.roster
        if (pulls := phases.mixture.pulls) is None:
            return
        some = unlike_phases(phases.case)
        gaps = phases.ranks.max([(pulls[a] - pulls[some]).max(axis=1, initial=0.0) for a in some])
        cosines = gaps * phases.space.physics.width / tensions[np.ix_(some, some)]
        for a, b in np.argwhere(cosines > 1 + 1e-9)[:1]:
            yield (
                f"By the contact angles and the tensions, {names[some[a]]} would meet "
                f"{names[some[b]]} on a wall at an angle whose cosine is {cosines[a, b]:.3g}. So "
                "it spreads beneath it, as a film that is not resolved. If that is not meant, "
                "change an angle."
            )

    def _of_the_seams(self) -> Iterator[str]:
        """A phase has no film with itself."""
        phases, case, space = self._phases, self._phases.case, self._phases.space
        if not (case.initial.cells and case.domain and case.domain.cells and case.domain.periodic):
            return
        cells, (low, high) = phases.greatest(1)[0][:, 0], space.extent.bounds
        for axis in case.domain.periodic_axes:
            count = case.domain.cells[axis]
            layers = (space.nodes()[:, axis] - low[axis]) / (high - low)[axis] * count + 1e-6
            is_there = np.zeros((phases.mixture.count, count))
            is_there[cells, layers.astype(int) % count] = 1.0
            for cell in np.flatnonzero(phases.ranks.max(is_there).all(axis=1))[:1]:
                yield (
                    f"Cell {cell} spans the whole period along {'xyz'[axis]}. Where it touches its "
                    "own image, the two fuse, and have no film between them. Unless that is meant, "
                    "use more cells, in a box of more periods."
                )
                return

    def _of_the_pressure(self, when: str, fault: type[Exception] | None) -> Iterator[str]:
        """A phase grows within another if its pressure is above that one's by m (γ − ½)."""
        if not self._minds_pressure:
            return
        phases, mixture, core = self._phases, self._phases.mixture, self._phases.core
        own, host = core.phases, np.repeat(phases.greatest(1)[0][core.nodes], core.counts)
        excess = phases.pressures[own] - phases.pressures[host]
        if mixture.heights is not None:
            heights = core.each(mixture.heights[core.nodes])
            excess -= (mixture.densities[own] - mixture.densities[host]) * heights
        gammas = (
            mixture.couplings[own, host] if mixture.couplings.size > 1 else mixture.couplings[0]
        )
        shares = np.append(
            excess / (mixture.m * (gammas - 0.5)) * (abs(phases.values()) > mixture.faint), 0.0
        )
        worst, (own, host) = shares.argmax(), (np.append(own, 0), np.append(host, 0))
        share, *pair = max(phases.ranks.gather((shares[worst], own[worst], host[worst])))
        one, other = (mixture.called(phase) for phase in pair)
        text = (
            f"The pressure of {one} above {other} reaches{when} {share:.0%} of the most that the "
            "model can bear. Beyond that, the one grows within the other, and near it shapes are "
            "inaccurate. Lower model.width, and refine the mesh with it."
        )
        if share >= 1 and fault:
            raise fault(text)
        if share >= NEAR:
            self._minds_pressure = False
            yield text

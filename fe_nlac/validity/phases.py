"""The validity checks of several phases: their pressures, and phases that spread or fuse."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from fe_nlac.case.interface import lower_width
from fe_nlac.case.phases import distinct_phases
from fe_nlac.errors import InputError, RunError
from fe_nlac.problem.phases import PhaseEvolution
from fe_nlac.runtime.compiled import Integers
from fe_nlac.validity.checks import AT_REST, Check, MeshResolution, PressureLimit, StepInfo

# Thresholds on a tension over the sum of the two others. Above the first, the third phase's wedge
# has a half angle under 18°, so that a junction is several widths long.
_NEARLY_SPREADING, _SPREADING = 0.95, 1 - 1e-9
# The least field that counts as present at a junction. Three fields have about a third each there,
# and one whose phase is over a width away has less than this.
_AT_A_JUNCTION = 0.15


def phase_checks(evolution: PhaseEvolution) -> list[Check]:
    """Return the validity checks of several phases."""
    return [
        MeshResolution(evolution),
        Spreading(evolution),
        PeriodicFusion(evolution),
        PhasePressure(evolution),
    ]


class Spreading(Check):
    """Warns of a phase that would spread as a film, between two others or on a wall."""

    def __init__(self, evolution: PhaseEvolution) -> None:
        self._evolution, self._coefficients = evolution, evolution.problem.energy.coefficients
        tensions = self._coefficients.table.tensions.distinct()
        may_spread = tensions.max() > 2 * _NEARLY_SPREADING * tensions.min()
        self._worst = _NEARLY_SPREADING if may_spread else math.inf
        """The share above which a warning is still due."""

    def at_start(self) -> Iterable[str]:
        return [*self._at_junctions(""), *self._on_walls()]

    def after_step(self, moment: StepInfo) -> Iterable[str]:
        return self._at_junctions(moment.when)

    def at_equilibrium(self) -> Iterable[str]:
        return self._at_junctions(AT_REST)

    def _at_junctions(self, when: str) -> Iterator[str]:
        """Test the triangle inequality among each three phases that meet."""
        if self._worst == math.inf:
            return
        (names, _, tensions, _), triples = self._coefficients.table, self._triples()
        a, b, c = np.hstack([np.roll(triples, turn, axis=0) for turn in range(3)])
        shares = tensions[a, b] / (tensions[a, c] + tensions[b, c])
        own = [
            (shares[k], *sorted([a[k], b[k]]), c[k]) for k in np.flatnonzero(shares > self._worst)
        ]
        if not (found := max(self._evolution.ranks.allgather(max(own, default=())))):
            return
        share, one, other, third = found[0], *(names[phase] for phase in found[1:])
        text = (
            f"{one}, {other} and {third} meet{when}, and the tension between {one} and {other} is "
            f"{share:.0%} of the sum of theirs with {third}"
        )
        if share < _SPREADING:
            self._worst = _SPREADING
            yield (
                f"The phases {text}, which so nearly spreads between them that its edge is many "
                "widths long. Check the result with a lower model.width."
            )
        else:
            self._worst = math.inf
            yield (
                f"The phases {text}. That breaks the triangle inequality, so {third} spreads "
                "between the other two, as a film that no width resolves. Unless that is meant, "
                "lower that tension."
            )

    def _triples(self) -> Integers:
        """Return three rows of phases, with a column for each three that meet at a node."""
        active, eta = self._evolution.problem.layout.active, self._evolution.values()
        entries = np.flatnonzero(eta > _AT_A_JUNCTION)
        nodes, phases = active.expand(active.nodes)[entries], active.phases[entries]
        found = [np.empty((3, 0), phases.dtype)]
        for last in range(2, active.counts.max(initial=0)):
            firsts = np.flatnonzero(nodes[last:] == nodes[:-last])
            found += [phases[[firsts, firsts + k, firsts + last]] for k in range(1, last)]
        return np.hstack(found)

    def _on_walls(self) -> Iterator[str]:
        """Warn of two phases whose angles against the filling one leave no angle between them."""
        coefficients, space = self._coefficients, self._evolution.space
        if coefficients.walls is None:
            return
        (names, _, tensions, _), some = coefficients.table, distinct_phases(space.case)
        gaps = [
            [(affinities[a] - affinities[some]).max(axis=1, initial=0.0) for a in some]
            for affinities in map(coefficients.affinities, coefficients.sample_times)
        ]
        cosines = (
            space.ranks.max(np.max(gaps, axis=0))
            * space.physics.width
            / tensions[some[:, None], some]
        )
        for a, b in np.argwhere(cosines > 1 + 1e-9)[:1]:
            yield (
                f"By the contact angles and the tensions, {names[some[a]]} would meet "
                f"{names[some[b]]} on a wall at an angle whose cosine is {cosines[a, b]:.3g}. So "
                "it spreads beneath it, as a film that is not resolved. If that is not meant, "
                "change an angle."
            )


class PeriodicFusion(Check):
    """Warns of a cell that touches its own periodic image, with which it has no film."""

    def __init__(self, evolution: PhaseEvolution) -> None:
        self._evolution = evolution

    def at_start(self) -> Iterator[str]:
        case, space, layout = (
            self._evolution.case,
            self._evolution.space,
            self._evolution.problem.layout,
        )
        if not (case.initial.cells and case.domain and case.domain.cells and case.domain.periodic):
            return
        cells, (low, high) = (
            layout.greatest(self._evolution.values(), 1)[0][:, 0],
            space.extent.bounds,
        )
        for axis in case.domain.periodic_axes:
            count = case.domain.cells[axis]
            layers = (space.nodes()[:, axis] - low[axis]) / (high - low)[axis] * count + 1e-6
            own = np.unique(cells.astype(np.int64) * count + layers.astype(int) % count)
            spans = np.bincount(np.unique(np.concatenate(space.ranks.allgather(own))) // count)
            for number in np.flatnonzero(spans == count)[:1]:
                cell = self._evolution.problem.energy.coefficients.table.names[number]
                yield (
                    f"Cell {cell} spans the whole period along {'xyz'[axis]}. Where it touches its "
                    "own image, the two fuse, and have no film between them. Unless that is meant, "
                    "use more cells, in a box of more periods."
                )
                return


class PhasePressure(PressureLimit):
    """Watches the phases' pressures. One grows within another at an excess of m (γ − ½)."""

    def __init__(self, evolution: PhaseEvolution) -> None:
        coefficients = evolution.problem.energy.coefficients
        self._evolution, self._is_held = evolution, bool(coefficients.table.held.any())
        super().__init__(self._is_held or coefficients.gravity_potential is not None)

    def at_start(self) -> Iterable[str]:
        return () if self._is_held else self._look("", InputError)  # No multiplier is known yet.

    def after_step(self, moment: StepInfo) -> Iterable[str]:
        return self._look(moment.when, None) if moment.is_due and moment.has_profile else ()

    def at_equilibrium(self) -> Iterable[str]:
        return self._look(AT_REST, RunError)

    def _measure(self, when: str) -> tuple[float, str]:
        evolution, eta, pressures = (
            self._evolution,
            self._evolution.values(),
            self._evolution.pressures(),
        )
        layout, coefficients = evolution.problem.layout, evolution.problem.energy.coefficients
        active, couplings = layout.active, coefficients.couplings
        own, host = active.phases, active.expand(layout.greatest(eta, 1)[0][active.nodes, 0])
        excess = pressures[own] - pressures[host]
        if coefficients.gravity_potential is not None:
            potentials = active.expand(coefficients.gravity_potential[active.nodes])
            excess -= (coefficients.densities[own] - coefficients.densities[host]) * potentials
        limits = coefficients.m * (couplings[own, host] - 0.5) / (1 + active.bend)
        shares = np.append(excess / limits * (abs(eta) > layout.cutoff), 0.0)
        worst, (own, host) = shares.argmax(), (np.append(own, 0), np.append(host, 0))
        share, *pair = max(evolution.ranks.allgather((shares[worst], own[worst], host[worst])))
        one, other = map(coefficients.table.key, pair)
        return share, (
            f"The pressure of {one} above {other} reaches{when} {share:.0%} of the most that the "
            "model can bear. Beyond that, the one grows within the other, and near it shapes are "
            f"inaccurate. {lower_width(self._evolution.case, with_mesh=True).capitalize()}."
        )

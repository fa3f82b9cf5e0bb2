"""The coefficients of the energy of several phases, at the nodes and at one time."""

import copy
import math
from typing import Self

import numpy as np

from fe_nlac.case.pairs import greatest_tension, relative_mobilities
from fe_nlac.case.phases import PhaseTable, phase_table, require_few_phases
from fe_nlac.case.schema import sample_times
from fe_nlac.case.sections import is_a_label_map
from fe_nlac.discrete.discretisation import Discretisation
from fe_nlac.dofs.band import Band
from fe_nlac.energy.corner_stability import CornerStability
from fe_nlac.energy.phase_walls import WallEnergy
from fe_nlac.energy.terms import TERMS, SharpExcess, Term, gravity_potential
from fe_nlac.errors import InputError
from fe_nlac.geometry.extent import spanned_axes
from fe_nlac.physics.moelans import by_pair, coupling, decay_length
from fe_nlac.runtime.compiled import Array, Coefficient


class PhaseCoefficients:
    """The energy's coefficients that do not depend on the band. Every method is collective.

    Energy densities include the nodes' masses.
    """

    def __init__(self, space: Discretisation) -> None:
        self.space, self.table = space, _table_of(space)
        case = space.case
        self.count = len(self.table.names)
        self.kappa, self.m = space.physics.gamma1 / 2, space.physics.gamma2 / 2
        self.split = self.m * (1 + math.tanh(space.physics.sharpness / 2) ** 2 / 2)
        """The bulk's β: the least that keeps R concave across a film. Less makes steps ring."""
        self.couplings = by_pair(coupling, self.table.tensions, greatest_tension(case))
        """The coupling γ of each pair of phases."""
        self.mobilities = relative_mobilities(case, self.table.names)
        self.decay_lengths = np.array([*map(decay_length, self.couplings.least_by_phase())])
        """Each phase's longest decay length, in widths."""
        self._masses = np.asarray(space.regions["bulk"].weights)

        self.densities = np.zeros(self.count)
        """Each phase's density, less the filling phase's."""
        self.gravity_potential = gravity_potential(space) if case.model.gravity else None
        if case.phases and case.model.gravity:
            self.densities = np.array([phase.density or 0.0 for phase in case.phases.values()])
            self.densities -= self.densities[self.table.filling]
        self.terms = [
            _per_phase(t(space)) for t in TERMS if t.applies(space) and not t.is_in_moelans
        ]
        self.terms += [SharpExcess(space)] if SharpExcess.applies(space) else []

        self._corners = CornerStability(space) if space.angles else None
        are_moving = bool(space.angles and space.angles.time_dependent)
        self.time_dependent = are_moving or any(term.time_dependent for term in self.terms)
        self.sample_times = sample_times(case, are_moving)
        """Times that show the range of the contact angles."""
        self._set_walls(0.0)

    def at(self, time: float) -> Self:
        """Return the coefficients at another time."""
        later = copy.copy(self)
        later.terms = [term.at(time) if term.time_dependent else term for term in self.terms]
        later._set_walls(time)
        return later

    def affinities(self, time: float) -> Array:
        """Return σ cos θ / w against the filling phase, by phase and point of the walls."""
        space, (names, filling, tensions, _) = self.space, self.table
        assert space.angles is not None and filling is not None
        with space.ranks.collective_errors():
            cosines = np.array([space.angles.cosines(time, name) for name in names])
        cosines[filling] = 0.0
        return tensions[np.arange(self.count)[:, None], filling] * cosines / space.physics.width

    def loads(self, band: Band) -> Coefficient:
        """Return the load uᵢ of gravity and the walls, at each entry of a band."""
        if self.gravity_potential is None and self.walls is None:
            return 0.0
        loads = np.zeros(band.size)
        if self.gravity_potential is not None:
            potentials = np.repeat(self._masses * self.gravity_potential, band.counts)
            loads += self.densities[band.phases] * potentials
        if walls := self.walls:
            entries, counts = band.entries_of(walls.nodes), band.counts[walls.nodes]
            places = np.repeat(np.arange(counts.size), counts)
            loads[entries] -= walls.affinities[band.phases[entries], places]
        return loads

    def _set_walls(self, time: float) -> None:
        self.walls: WallEnergy | None = None
        self.beta = self.split * self._masses
        if self._corners:
            self.walls = WallEnergy(self.space, self.table, self.affinities(time), self._corners)
            self.beta += self.walls.quadratic


def _table_of(space: Discretisation) -> PhaseTable:
    if not is_a_label_map(space.case.initial):
        return phase_table(space.case)
    from fe_nlac.inputs.images.label_maps import cell_labels

    with space.ranks.collective_errors():
        labels = cell_labels(space.case, spanned_axes(space.extent.bounds).size)
        require_few_phases(space.case, len(labels))
    return phase_table(space.case, labels)


def _per_phase(term: Term) -> Term:
    """Refuse a term that would act outside the narrow band, where each field is 0 or 1."""
    if term.site == "bulk" and not np.any(term.quadratic):
        size, unit = len(term.space.points()), term.space.physics.gamma2
        in_wells = [term.nonlinear(np.full(size, well), slice(None)) for well in (0.0, 1.0)]
        if not term.space.ranks.any(bool((np.abs(in_wells) > 1e-12 * unit).any())):
            return term
    raise InputError(
        f'The energy term "{term.name}" does not work with several phases, which need a density in '
        "the bulk that vanishes in both wells, with its derivative. Remove its key."
    )

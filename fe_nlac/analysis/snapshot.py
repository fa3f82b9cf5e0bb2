"""A snapshot as the analyses see it, whether of one field or of several phases."""

import functools
from abc import ABC, abstractmethod

import numpy as np

from fe_nlac.analysis.drop_records import drop_records_at
from fe_nlac.analysis.level_sets import Field, Interface, field_at, interface_of
from fe_nlac.analysis.phase_regions import PhaseMesh, PhaseRegions
from fe_nlac.analysis.pressures import Pressures, row_at
from fe_nlac.analysis.regions import regions
from fe_nlac.case.formulas import gravity_of
from fe_nlac.case.phases import has_phases
from fe_nlac.case.schema import is_axisymmetric, periodic_axes
from fe_nlac.geometry.films import partition_by_phase
from fe_nlac.geometry.simplices import CutSimplices, cut
from fe_nlac.results.phase_records import phase_records_at, table_of
from fe_nlac.results.reader import Result
from fe_nlac.runtime.compiled import Array, Coefficient, Indices


class Snapshot(ABC):
    """The measured phases at one time, with their regions, interfaces and pressures.

    One field has one such phase, the inner one. The *drops* are all but the ambient phase.
    """

    ambient: int | None = None
    """The filling phase, if it is among those that are measured."""

    def __init__(self, run: Result, time: float) -> None:
        self.run, self.time = run, time

    @property
    @abstractmethod
    def field(self) -> Field:
        """A field that exceeds ½ in the drops."""

    @property
    @abstractmethod
    def interface(self) -> Interface:
        """All interfaces, each facet once."""

    @property
    @abstractmethod
    def drop_numbers(self) -> Indices:
        """For each point of the `field`, its connected drop, or −1."""

    @functools.cached_property
    def bounds(self) -> Array:
        """The lowest and the highest corner of the box around the mesh."""
        return np.array([self.field.points.min(axis=0), self.field.points.max(axis=0)])

    @abstractmethod
    def phase_names(self) -> list[str]:
        """Return the names of the measured phases, and then of any other that a film borders."""

    @abstractmethod
    def parts_in(self, phase: int, simplices: Indices) -> CutSimplices:
        """Return the parts that lie in one phase, of simplices of the `field`'s points."""

    @abstractmethod
    def totals(self) -> tuple[Array, Indices]:
        """Return each phase's volume, and its count of connected regions."""

    def excess_weight(self) -> Array:
        """Return the weight of the drops' volume beyond their contour. The interface bears it."""
        return np.zeros(3)

    def field_of(self, phase: int) -> Field:
        """Return a field that exceeds ½ in one phase."""
        return self.field

    def interface_of(self, phase: int) -> Interface:
        """Return the interfaces around one phase, with normals out of it."""
        return self.interface

    @abstractmethod
    def pressure(self, phase: int, points: Array, drops: Indices | None = None) -> Array:
        """Return a phase's pressure above the ambient one, at points that lie in those drops."""

    @abstractmethod
    def facet_loads(self, points: Array) -> tuple[Array, Coefficient]:
        """Return the pressure jump at a point on each facet of the `interface`, and its tension."""

    def films_of(self, phase: int) -> Indices:
        """Return the phase beyond each facet of a phase's interface."""
        return np.ones(self.interface_of(phase).areas.size, int)

    @abstractmethod
    def across_contact_lines(self, phase: int, simplices: Indices) -> tuple[Array, Indices]:
        """Return the tension and the other phase of a phase's contact line on each wall simplex.

        That phase is −1 if it is the ambient one.
        """

    @abstractmethod
    def region_columns(self) -> dict[str, np.ndarray]:
        """Return the columns of `drops`, with a row for each connected region."""

    @abstractmethod
    def drop_volumes(self) -> Array:
        """Return the volumes of the connected drops or grains."""


def snapshot_at(run: Result, time: float) -> Snapshot:
    return (PhasesSnapshot if has_phases(run.case) else FieldSnapshot)(run, time)


def phase_labels(run: Result) -> np.ndarray | None:
    """Return what tables call each phase: its name, number or label. One field has none."""
    if not has_phases(run.case):
        return None
    names, filling, *_ = table_of(run)
    return np.array(names, np.int64 if filling is None else object)


class FieldSnapshot(Snapshot):
    """A snapshot of one field. With `of_the_outer`, the shapes are those of the outer phase."""

    def __init__(self, run: Result, time: float, of_the_outer: bool = False) -> None:
        super().__init__(run, time)
        self._field, self._is_outer = field_at(run, time, of_the_outer), of_the_outer
        self._volumes, self._centres, self._numbers = regions(self._field)

    @property
    def field(self) -> Field:
        return self._field

    @functools.cached_property
    def interface(self) -> Interface:
        return interface_of(self._field)

    @property
    def drop_numbers(self) -> Indices:
        return self._numbers

    def phase_names(self) -> list[str]:
        return ["outer", "inner"] if self._is_outer else ["inner", "outer"]

    def parts_in(self, phase: int, simplices: Indices) -> CutSimplices:
        return cut(self._field.points[simplices], self._field.signed_distances(simplices))[0]

    def totals(self) -> tuple[Array, Indices]:
        volume = self._volumes.sum()
        # ∫φ would count the bulk's shift, and so hide what the drops have lost.
        if self.run.case.model.volume_measure == "phase":
            volume = self.run.diagnostics["volume"][row_at(self.run, self.time)]
            volume = self.run.info["measure"] - volume if self._is_outer else volume
        return np.array([volume]), np.array([self._volumes.size])

    def excess_weight(self) -> Array:
        return (self.totals()[0][0] - self._volumes.sum()) * self._pressures.weight

    def pressure(self, phase: int, points: Array, drops: Indices | None = None) -> Array:
        return self._pressures.at(points, None if drops is None else self._multipliers[drops])

    def facet_loads(self, points: Array) -> tuple[Array, float]:
        drops = self._numbers[self.interface.insides]
        return self.pressure(0, points, drops), self.run.case.model.tension

    def across_contact_lines(self, phase: int, simplices: Indices) -> tuple[Array, Indices]:
        return np.full(len(simplices), self.run.case.model.tension), np.full(len(simplices), -1)

    def region_columns(self) -> dict[str, np.ndarray]:
        interface, count = self.interface, self._volumes.size
        areas = np.bincount(self._numbers[interface.insides] + 1, interface.areas, count + 1)[1:]
        columns = {"volume": self._volumes, "centre": self._centres, "area": areas.astype(float)}
        if self.run.case.model.constraint not in ("drops", "trapped"):
            return columns | {"pressure": np.full(count, self._pressures.at_the_origin())}
        held = drop_records_at(self.run, self.time, self._field, self._numbers)
        pressures = held.multipliers + self._pressures.imposed_at_the_origin()
        if self.run.case.model.constraint == "trapped":  # The others reach a reservoir.
            pressures[np.isnan(held.volumes)] = self._pressures.at_the_origin()
        return columns | {"pressure": pressures, "held": held.volumes}

    def drop_volumes(self) -> Array:
        return self._volumes

    @functools.cached_property
    def _pressures(self) -> Pressures:
        return Pressures(self.run, self.time)

    @functools.cached_property
    def _multipliers(self) -> Array:
        return self._pressures.multipliers(self._field, self._numbers)


class PhasesSnapshot(Snapshot):
    """A snapshot of several phases."""

    def __init__(self, run: Result, time: float) -> None:
        super().__init__(run, time)
        self._mesh, self._table = PhaseMesh(run, time), table_of(run)
        case = run.case
        self._regions, self._listed = PhaseRegions(self._mesh), phase_records_at(run, time)
        self.ambient, count = self._table.filling, len(self._table.names)
        self._tensions = self._table.tensions
        densities, gravity = np.zeros(count), gravity_of(case)
        if case.phases:
            densities = np.array([phase.density or 0.0 for phase in case.phases.values()])
            densities -= densities[self.ambient]
        self._weights = np.outer(densities, np.pad(gravity, (0, 3 - len(gravity))))

    @functools.cached_property
    def field(self) -> Field:
        phases = self._mesh.listed[0]
        return self._field_of((phases != self.ambient) & (phases >= 0))

    @functools.cached_property
    def interface(self) -> Interface:
        _, _, films, _, normals = self._mesh.partition
        corners = self._mesh.crossed[films.parents]
        insides = corners[np.arange(len(corners)), self.field.phi[corners].argmax(axis=1)]
        return Interface(films, films.sizes(is_axisymmetric(self.run.case)), normals, insides)

    @functools.cached_property
    def drop_numbers(self) -> Indices:
        return regions(self.field)[2]

    def phase_names(self) -> list[str]:
        return list(self._table.names)

    def parts_in(self, phase: int, simplices: Indices) -> CutSimplices:
        mesh = self._mesh
        near = np.flatnonzero((mesh.listed[0] == phase).any(axis=1)[simplices].any(axis=1))
        (corners, parents), phases, *_ = partition_by_phase(
            mesh.points, simplices[near], *mesh.listed
        )
        return CutSimplices(corners[phases == phase], near[parents[phases == phase]])

    def totals(self) -> tuple[Array, Indices]:
        return self._listed.volumes, np.bincount(self._regions.phases, minlength=len(self._weights))

    def field_of(self, phase: int) -> Field:
        return self._field_of(self._mesh.listed[0] == phase)

    def interface_of(self, phase: int) -> Interface:
        order, starts = self._sides_by_phase
        own, side = np.divmod(order[starts[phase] : starts[phase + 1]], 2)
        (facets, areas, normals, insides), signs = self.interface, 1 - 2 * side[:, None]
        facets = facets._replace(corners=facets.corners[own], parents=facets.parents[own])
        return Interface(facets, areas[own], signs * normals[own], insides[own])

    def films_of(self, phase: int) -> Indices:
        order, starts = self._sides_by_phase
        return self._mesh.partition.sides.ravel()[order[starts[phase] : starts[phase + 1]] ^ 1]

    def pressure(self, phase: int, points: Array, drops: Indices | None = None) -> Array:
        return self._listed.pressures[phase] + points @ self._weights[phase]

    def facet_loads(self, points: Array) -> tuple[Array, Array]:
        (one, other), pressures = self._mesh.partition.sides.T, self._listed.pressures
        hydrostatic = (points * (self._weights[one] - self._weights[other])).sum(axis=1)
        return pressures[one] - pressures[other] + hydrostatic, self._tensions[one, other]

    def across_contact_lines(self, phase: int, simplices: Indices) -> tuple[Array, Indices]:
        phases = self._mesh.phases[simplices]
        others = phases[np.arange(len(phases)), (phases != phase).argmax(axis=1)]
        return self._tensions[phase, others], np.where(others == self.ambient, -1, others)

    def region_columns(self) -> dict[str, np.ndarray]:
        found, labels = self._regions, phase_labels(self.run)
        assert labels is not None
        return {
            "volume": found.volumes,
            "centre": found.centres,
            "area": found.areas(),
            "pressure": self._listed.pressures[found.phases],
            "phase": labels[found.phases],
            "neighbours": found.neighbours(),
            "held": np.where(self._table.held, self._listed.volumes, np.nan)[found.phases],
        }

    def drop_volumes(self) -> Array:
        """Count the filling phase too if no volume is held, since it is then a grain like any."""
        is_a_drop = (self._regions.phases != self.ambient) | ~self._table.held.any()
        return self._regions.volumes[is_a_drop]

    def _field_of(self, is_inside: np.ndarray) -> Field:
        """Return the greatest flagged field, over its sum with the greatest of the others."""
        mesh, case, eta = self._mesh, self.run.case, self._mesh.listed[1]
        inner, outer = ((eta * flags).max(axis=1) for flags in (is_inside, ~is_inside))
        phi = inner / (inner + outer)
        # The listed order decides a tie, as it does for the films.
        phi = np.where(is_inside[:, 0], phi.clip(min=0.5 + 1e-9), phi.clip(max=0.5 - 1e-9))
        domain = periodic_axes(case), is_axisymmetric(case), (case.space.degree - 1).bit_length()
        return Field(mesh.shape.name, mesh.points, mesh.cells, phi, *domain, fitted=mesh.fitted)

    @functools.cached_property
    def _sides_by_phase(self) -> tuple[Indices, Indices]:
        """The facets' two sides, sorted by phase, and where each phase starts among them."""
        order = np.argsort(sides := self._mesh.partition.sides.ravel(), kind="stable")
        return order, np.searchsorted(sides[order], np.arange(len(self._weights) + 1))

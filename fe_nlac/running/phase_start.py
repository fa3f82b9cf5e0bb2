"""The start of several phases: their regions, with smooth profiles and with their volumes."""

import math
import warnings

import numpy as np

from fe_nlac.case.formulas import formula_of
from fe_nlac.case.schema import is_axisymmetric
from fe_nlac.case.sections import assembles
from fe_nlac.errors import CaseWarning, InputError
from fe_nlac.geometry.distance import distances
from fe_nlac.geometry.shapes import SHAPES, ball_radius
from fe_nlac.model.interface import profile
from fe_nlac.model.positions import noise
from fe_nlac.running import phase_regions
from fe_nlac.running.phase_regions import Regions
from fe_nlac.runtime.compiled import Array, Flags
from fe_nlac.scheme.discretisation import Discretisation
from fe_nlac.scheme.phases.band import MARGIN, Band
from fe_nlac.scheme.phases.core import Core
from fe_nlac.scheme.phases.energy import Mixture
from fe_nlac.scheme.phases.evolution import Fields
from fe_nlac.scheme.phases.volumes import ENOUGH, Volumes, volumes_of
from fe_nlac.scheme.phases.web import Web

# In widths of its own interfaces, the least radius of a phase that has an inside.
_LEAST_RADIUS = 3.0
# In widths. So far a profile can be shifted before its band must be built again.
_SWELLING = 3.0
# Rounds of that which may bring the volumes no nearer.
_PATIENCE = 5
# A way along the links is up to so much longer than the straight one.
_DETOUR = 1.4
# Of the domain's measure. A mesh of a curved domain misses the true one by less.
_MESH_ERROR, _SILENT_ERROR = 0.02, 1e-3


def start_of(space: Discretisation) -> Fields:
    """Collective."""
    mixture, case = Mixture(Web(space)), space.case
    asked, held = _asked(mixture), mixture.roster.held
    are_set, even = ~np.isnan(asked), np.full(mixture.count, space.measure / mixture.count)
    _require_sizes(mixture, asked if case.phases else even)
    regions, earlier = _regions(mixture, are_equal=bool(are_set.all()))
    _require_present(mixture, regions, are_set)
    core, eta = _profiled(mixture, regions)
    found = volumes_of(core, eta) if earlier is None else earlier
    wanted = np.where(are_set, asked, found)
    _require_sizes(mixture, np.where(held, wanted, np.nan))
    _warn_of_thin_starts(mixture, regions)
    volumes = _volumes(mixture, wanted, are_set | held)
    core, eta = _finished(mixture, *_swollen(mixture, volumes, core, eta))
    if not volumes.swell(core, eta, _SWELLING)[1] <= ENOUGH:
        found = volumes_of(core, eta)
        worst = int(np.where(volumes.held, abs(found / wanted.clip(1e-300) - 1), 0).argmax())
        raise InputError(
            f"{mixture.called(worst)} cannot be brought to its volume, {wanted[worst]:g}: it gets "
            f"no further than {found[worst]:g}. What it gives or takes must come from a free "
            "phase that is in the domain, and in the same piece of it. Check the starts."
        )
    found = volumes_of(core, eta)
    return Fields(mixture, core, eta, np.where(volumes.held, wanted, found))


def _regions(mixture: Mixture, are_equal: bool) -> tuple[Regions, Array | None]:
    """With the volumes of an earlier run that they come from."""
    web, roster = mixture.web, mixture.roster
    if web.space.case.initial.result:
        regions, volumes = phase_regions.of_a_result(web, roster.names)
        if roster.filling is None:  # Cells fill this mesh, whose measure may differ a little.
            volumes = volumes * web.space.measure / volumes.sum()
        return regions, volumes
    if web.space.case.phases:
        return phase_regions.of_named(web, roster), None
    return phase_regions.of_cells(web, are_equal), None


def _swollen(mixture: Mixture, volumes: Volumes, core: Core, eta: Array) -> tuple[Core, Array]:
    """With its borders moved along their normals, until it has the volumes or gets no nearer."""
    space, least, idle = mixture.web.space, math.inf, 0
    while idle < _PATIENCE and volumes.swell(core, eta, _SWELLING)[1] > ENOUGH:
        lacking = abs(volumes.wanted - volumes_of(core, eta))[volumes.held].sum()
        least, idle = (lacking, 0) if lacking < 0.999 * least else (least, idle + 1)
        regions = phase_regions.of_fields(core.band, core.on_band(eta), space.physics.width)
        core, eta = _profiled(mixture, regions)
    return core, eta


def _finished(mixture: Mixture, core: Core, eta: Array) -> tuple[Core, Array]:
    """With its noise, and on the band that the steps need."""
    space, initial = mixture.web.space, mixture.web.space.case.initial
    if initial.noise:
        draws = core.each(noise(space.nodes()[core.nodes], space.extent.bounds, initial.seed))
        eta = eta * (1 + initial.noise * np.cos(math.pi * draws * (1 + core.phases)) * (1 - eta))
    if assembles(space.case.solver):
        core, (eta,) = core.moved_to(Band.whole(mixture.web, mixture.count), eta)
    else:
        core, (eta,) = core.fitted(mixture.faint, mixture.tails, eta)
    return core, eta


def _asked(mixture: Mixture) -> Array:
    """The volume that the case gives each phase, or NaN."""
    space, count = mixture.web.space, mixture.count
    case, measure = space.case, space.measure
    if case.phases:
        return np.array(
            [p.volume if isinstance(p.volume, float) else np.nan for p in case.phases.values()]
        )
    if (formula := formula_of(case, "model.volume")) is None:
        is_drawn = isinstance(case.initial.cells, int) and not case.initial.result
        return np.full(count, measure / count if is_drawn and mixture.roster.held.all() else np.nan)
    volume = float(formula.finite_at(None)[0])
    text = (
        f"model.volume is {volume:g}, so the {count} cells have {count * volume:g}, which "
        f"{'exceeds' if count * volume > measure else 'does not fill'} the domain's {measure:g}. "
    )
    if not (error := abs(count * volume / measure - 1)) <= _MESH_ERROR:
        raise InputError(f"{text}Cells fill the domain: give each {measure / count:.8g}.")
    if error > _SILENT_ERROR:
        _warn(space, f"{text}Each gets {measure / count:.8g}.")
    return np.full(count, measure / count)


def _warn(space: Discretisation, doubt: str) -> None:
    with space.ranks.together():
        if space.ranks.rank == 0:
            warnings.warn(doubt, CaseWarning, stacklevel=2)


def _warn_of_thin_starts(mixture: Mixture, regions: Regions) -> None:
    """The mesh has holes in such a one, which stay as it swells."""
    space, depths = mixture.web.space, np.zeros(mixture.count)
    np.maximum.at(depths, regions.labels, regions.depths)
    is_thin = space.ranks.max(depths) < space.physics.width
    for phase in np.flatnonzero(is_thin & mixture.roster.held)[: bool(space.case.phases)]:
        _warn(
            space,
            f"The start of {mixture.called(phase)} is nowhere two widths thick, so it may be torn "
            "before the first step. Make it thicker, or lower model.width.",
        )


def _volumes(mixture: Mixture, wanted: Array, held: Flags) -> Volumes:
    measure, total = mixture.web.space.measure, wanted[held].sum()
    if total > measure * (1 + 1e-9):
        each = ", ".join(f"{mixture.called(n)} {wanted[n]:g}" for n in np.flatnonzero(held)[:12])
        raise InputError(
            f"The phases' volumes ({each}) add up to {total:g}, which exceeds the domain's "
            f"{measure:g}. Lower one, or check the units."
        )
    return Volumes(wanted, held, measure)


def _require_sizes(mixture: Mixture, volumes: Array) -> None:
    """Of those that are not NaN."""
    space = mixture.web.space
    dimension = SHAPES[space.extent.shape].dimension + is_axisymmetric(space.case)
    radii, widths = ball_radius(volumes, dimension), space.physics.width * mixture.tails
    if (radii < _LEAST_RADIUS * widths).any():
        worst = int(np.nanargmin(radii / widths))
        is_weak = bool(mixture.tails[worst] > 1)
        weak = f" of its weakest interface, each {widths[worst]:.3g}" * is_weak
        enough = radii[worst] / _LEAST_RADIUS / mixture.tails[worst]
        raise InputError(
            f"{mixture.called(worst)} is too small for the width: its volume, "
            f"{volumes[worst]:.3g}, has a radius of {radii[worst]:.3g}, and it needs "
            f"{_LEAST_RADIUS:g} widths{weak}. Lower model.width below {enough:.3g}, and refine the "
            f"mesh with it{', or use fewer cells' * (mixture.roster.filling is None)}."
        )


def _require_present(mixture: Mixture, regions: Regions, given: Flags) -> None:
    """A phase that is absent stays so. Only free grains, and an earlier run's, may be."""
    web, roster = mixture.web, mixture.roster
    is_absent = web.ranks.sum(np.bincount(regions.labels, minlength=mixture.count)) == 0
    are_needed = given | roster.held
    if roster.filling is not None and not web.space.case.initial.result:
        phases = (web.space.case.phases or {}).values()
        are_needed |= [phase.has_a_start and not phase.label for phase in phases]
    for phase in np.flatnonzero(is_absent & are_needed)[:1]:
        raise InputError(
            f"{mixture.called(phase)} has vanished in initial.result, so it has no volume to hold."
            if web.space.case.initial.result
            else f"{mixture.called(phase)} has no part of the domain at the start, since others "
            "cover it or it lies outside. Check its place and its units."
        )


def _profiled(mixture: Mixture, regions: Regions) -> tuple[Core, Array]:
    """Each field has the profile of its distance from its region's border. They add up to 1."""
    web, space, (labels, depths) = mixture.web, mixture.web.space, regions
    width, reach = space.physics.width, MARGIN - _DETOUR * math.log(mixture.faint)
    every = np.arange(web.size, dtype=np.uint32)
    band = Band.around(web, every, labels.astype(np.uint32), np.ones(mixture.count), reach)
    core, (points, sides) = Core(band, mixture.count), _borders(web, regions)
    nodes, positions = np.repeat(core.nodes, core.counts), space.nodes()
    signed = np.empty(core.size)
    groups = _grouped(np.arange(core.size), core.phases, mixture.count)
    for own, cloud in zip(groups, _grouped(points, sides, mixture.count), strict=True):
        at = positions[nodes[own]]
        signed[own] = distances(at, cloud, space.extent.bounds, web.periods, 2 * reach * width)
    # The nearest of a border's few points is a little farther than the border, for each phase.
    is_own = core.phases == labels[nodes]
    with np.errstate(invalid="ignore"):
        excess = np.nan_to_num(signed[is_own] ** 2 - depths[core.nodes] ** 2).clip(0)
    excess[excess > 1.0137 * space.extent.spacing**2] = 0.0
    eta = profile(np.sqrt((signed**2 - core.each(excess)).clip(0)) * np.where(is_own, 1, -1), width)
    return core, eta / core.each(np.add.reduceat(eta, core.starts[:-1]))


def _borders(web: Web, regions: Regions) -> tuple[Array, Array]:
    """Of all ranks: the points at which links leave a region, and that region."""
    ones, others, firsts, ways = web.crossings(regions.labels)
    depths = web.with_ghosts(regions.depths)
    near, far = (
        depths[ends].clip(1e-9 * web.space.physics.width, 1e100) for ends in (ones, others)
    )
    own = firsts + (near / (near + far))[:, None] * ways, regions.labels[ones]
    points, sides = map(np.concatenate, zip(*web.ranks.gather(own), strict=True))
    return points, sides


def _grouped(values: np.ndarray, phases: np.ndarray, count: int) -> list[np.ndarray]:
    ends = np.cumsum(np.bincount(phases, minlength=count))[:-1]
    return np.split(values[np.argsort(phases, kind="stable")], ends)

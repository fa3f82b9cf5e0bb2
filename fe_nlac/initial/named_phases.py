"""The initial shapes of named phases. Each is evaluated only near itself, to save work."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fe_nlac.case.formulas import formula_of
from fe_nlac.case.interface import lower_width
from fe_nlac.case.pairs import first_names
from fe_nlac.case.phases import A_VOID, PhaseTable
from fe_nlac.case.sections import Drop, has_a_volume
from fe_nlac.dofs.connected_components import LEVEL
from fe_nlac.dofs.node_graph import NodeGraph
from fe_nlac.errors import InputError
from fe_nlac.expressions.parser import Formula
from fe_nlac.geometry.bins import Bins
from fe_nlac.geometry.distance import Neighbourhood, distances, shortest
from fe_nlac.initial.given_field import drop_depths, start_image
from fe_nlac.initial.label_maps import labels_around_nodes
from fe_nlac.runtime.compiled import Array, Indices, Integers
from fe_nlac.runtime.vector_ops import spans

if TYPE_CHECKING:
    from fe_nlac.inputs.images.pixels import Pixels
    from fe_nlac.inputs.images.raster import Raster

# In widths, how far depths are computed from a general surface, and from a drop's, which is
# cheaper.
_REACH, _REACH_OF_DROPS = 10.0, 24.0
_HALVINGS = 45
_VOID = re.compile(r"(?i)\b(void|pore|hole|crack|vacuum)")


class StartShape(NamedTuple):
    """The shape that one phase starts with."""

    inside: Indices
    """This rank's nodes in it."""
    fraction: Callable[[Integers], Array]
    """A function of nodes or ghosts, which exceeds ½ inside the shape."""


def _union(*nodes: Indices) -> Indices:
    """Merge sets of nodes by sorting, which for sorted runs is faster than NumPy's hashing."""
    whole = np.sort(np.concatenate(nodes), kind="stable")
    return whole[np.diff(whole, prepend=-1) > 0]


class NamedStarts:
    """The shapes of a case's named phases. Every method is collective."""

    def __init__(self, graph: NodeGraph, table: PhaseTable) -> None:
        self._graph, self._table, space = graph, table, graph.space
        self._phases = list((space.case.phases or {}).values())
        self._positions, self._next = graph.positions(), graph.nearest_links()
        self._reach = _REACH * space.physics.width + 2 * space.extent.spacing
        self._bins = Bins(space.nodes(), space.extent.bounds, graph.periods, self._reach)
        self._neighbourhood = Neighbourhood(graph.ranks, space.nodes(), graph.periods)
        self.starts = self._of_labels() if space.case.initial.image else {}
        """The shape of each phase that has one, by its number."""
        with graph.ranks.collective_errors():
            for number, phase in enumerate(self._phases):
                if phase.drops:
                    self.starts[number] = self._of_drops(phase.drops)
                elif formula := self._formula(number):
                    self.starts[number] = self._of_an_expression(formula)
        self.starts = dict(sorted(self.starts.items()))
        are_drops = all(self._phases[number].drops for number in self.starts)
        self.farthest = np.inf if are_drops else self._reach
        """The depth given to a node that is near no shape."""

    def require_present(self, absent: list[int]) -> None:
        """Refuse phases that cover no node, but only warn of a free grain of a few pixels."""
        names, held = self._table.names, self._table.held
        for number in absent:
            phase = self._phases[number]
            if not phase.label or held[number] or has_a_volume(phase):
                raise InputError(
                    f"phases.{names[number]} starts nowhere in the domain. Check its place and its "
                    "units, and that it is larger than the mesh's cells."
                )
        if absent:
            listed = first_names([names[number] for number in absent])
            self._graph.ranks.warn(
                [
                    f"{len(absent)} phase(s) cover no node of the mesh, and so are absent from the "
                    f"start: {listed}. To keep grains of a few pixels, "
                    f"{lower_width(self._graph.space.case, with_mesh=True)}."
                ]
            )

    def around(self, number: int) -> tuple[Indices, Array, Array | float]:
        """Return the nodes in and near a shape, their signed depths, and its share of pixels."""
        graph, start, phase = self._graph, self.starts[number], self._phases[number]
        if phase.drops:
            near = self._near_drops(phase.drops, _REACH_OF_DROPS * graph.space.physics.width)
            return near, drop_depths(phase.drops, self._positions[near], graph.periods), 0.0
        own, near = self._surface(start, self._formula(number)), start.inside
        (cloud,) = self._neighbourhood.collect(self._reach, own)
        below, high = graph.ranks.max([(-own).max(0, initial=-np.inf), own.max(0, initial=-np.inf)])
        if len(cloud):
            near = _union(
                near, self._bins.within((high - below) / 2, (high + below) / 2 + self._reach)
            )
        bounds, fractions = graph.space.extent.bounds, start.fraction(near)
        depths = distances(self._positions[near], cloud, bounds, graph.periods, self._reach)
        depths = np.where(fractions > LEVEL, 1, -1) * depths.clip(max=self._reach)
        return near, depths, fractions if phase.label else 0.0

    def _surface(self, start: StartShape, formula: Formula | None) -> Array:
        """Return the points at which the shape's surface cuts the links that leave it.

        An expression may be discontinuous, so its points are found by bisection.
        """
        graph, (low, high) = self._graph, self._graph.space.extent.bounds
        rows = graph.starts[start.inside], graph.starts[start.inside + 1]
        links, ones = spans(*rows), start.inside.repeat(rows[1] - rows[0])
        leaves = self._next[links] & ~(start.fraction(graph.ends[links]) > LEVEL)
        ones, others = ones[leaves], graph.ends[links[leaves]]
        firsts = self._positions[ones]
        ways, within = (
            shortest(self._positions[others] - firsts, graph.periods),
            start.fraction(ones),
        )
        shares = (within - 0.5) / (within - start.fraction(others))
        if formula:
            shares[:] = 0.5
            for halving in range(2, _HALVINGS):
                x = firsts + shares[:, None] * ways
                x = (low + high) / 2 + shortest(x - (low + high) / 2, graph.periods)
                with np.errstate(all="ignore"):
                    is_inside = formula(dict(zip("xyz", x.T, strict=True))) > 0.5
                shares += np.where(is_inside, 1, -1) / 2**halving
        return firsts + shares[:, None] * ways

    def _formula(self, number: int) -> Formula | None:
        return formula_of(self._graph.space.case, f"phases.{self._table.names[number]}.expression")

    def _of_drops(self, drops: tuple[Drop, ...]) -> StartShape:
        def fraction(nodes: Integers) -> Array:
            depths = drop_depths(drops, self._positions[nodes], self._graph.periods)
            return 0.5 + depths / self._graph.space.physics.width

        near = self._near_drops(drops, 0.0)
        return StartShape(near[fraction(near) > LEVEL], fraction)

    def _of_an_expression(self, formula: Formula) -> StartShape:
        near = self._bins.of_boxes(formula.may_exceed(0.5, *self._bins.boxes))
        inside = near[formula.finite_at(self._positions[near]) > LEVEL]
        return StartShape(inside, lambda nodes: np.array(formula.finite_at(self._positions[nodes])))

    def _of_labels(self) -> dict[int, StartShape]:
        graph = self._graph
        with graph.ranks.collective_errors():
            image, chosen = self._label_map()
            held, around = image.values.numbers, labels_around_nodes(graph, image)
        shares, labels = (np.array([*map(graph.with_ghosts, rows)]) for rows in around)
        labels = np.rint(labels).astype(np.int32)
        order = np.argsort(labels[:, : graph.size], axis=None)
        order = order[shares[:, : graph.size].ravel()[order] > 0]
        ends = np.searchsorted(labels[:, : graph.size].ravel()[order], np.arange(held.size + 1))

        def start(own: Indices) -> StartShape:
            def fraction(nodes: Integers) -> Array:
                return (shares[:, nodes] * np.isin(labels[:, nodes], own)).sum(axis=0)

            near = _union(order[spans(ends[own], ends[own + 1])] % max(1, graph.size))
            return StartShape(near[fraction(near) > LEVEL], fraction)

        is_met = graph.ranks.max(np.diff(ends)) > 0
        is_met[np.concatenate(list(chosen.values()))] = False
        self._warn_of_the_unlisted(image.values.mapped(lambda values: values[is_met]))
        return {number: start(own) for number, own in chosen.items()}

    def _label_map(self) -> tuple["Raster", dict[int, Indices]]:
        """Return the image, and the indices of each phase's labels among its values."""
        from fe_nlac.inputs.images.labels import require_labels

        space, chosen = self._graph.space, {}
        path, image, _, part = start_image(space.case, space.extent.bounds)
        for number, phase in enumerate(self._phases):
            if phase.label:
                subject = f"phases.{self._table.names[number]}.label: {path}"
                require_labels(part, image, phase.label, subject)
                chosen[number] = np.flatnonzero(np.isin(part.values.numbers, phase.label))
        return part, chosen

    def _warn_of_the_unlisted(self, unlisted: "Pixels") -> None:
        """Warn of labels that no phase names. One is the filling phase's, perhaps a void."""
        from fe_nlac.inputs.images.labels import listed

        labels = unlisted.numbers
        assert self._table.filling is not None
        filling = f"phases.{self._table.names[self._table.filling]}"
        if labels.size > 1:
            self._graph.ranks.warn(
                [
                    f"No phase names the labels {listed(unlisted)} of initial.image, so "
                    f"they all join {filling}, which fills the rest. Give all but one of them a "
                    "phase. " + A_VOID
                ]
            )
        elif labels.size and _VOID.search(filling) and not self._table.held.any():
            self._graph.ranks.warn([f"{filling} will shrink or grow like any grain. {A_VOID}"])

    def _near_drops(self, drops: tuple[Drop, ...], reach: float) -> Indices:
        low = self._graph.space.extent.bounds[0]
        centres = (np.r_[drop.center, low[len(drop.center) :]] for drop in drops)
        each = map(self._bins.within, centres, (np.full(3, drop.radius + reach) for drop in drops))
        return _union(*each)

"""From a file's groups to the walls that each name holds."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse, spatial

from fe_nlac.errors import InputError
from fe_nlac.geometry.refinement import keys
from fe_nlac.inputs.meshes.raw import Block, Label, RawMesh, dimension_of
from fe_nlac.runtime.compiled import Array, Flags, Indices


@dataclass(frozen=True)
class Groups:
    """The named groups of a mesh's walls."""

    held: dict[str, Flags]
    """Which of the walls each name holds."""
    remarks: dict[str, str] = field(default_factory=dict)
    """A warning for whoever uses the name."""
    sorts: set[str] = field(default_factory=set)
    """The sorts of the groups that hold any wall."""

    def repeated(self, times: int) -> "Groups":
        """Return the groups of walls that are each cut into so many."""
        return replace(self, held={name: held.repeat(times) for name, held in self.held.items()})


def with_facets(raw: RawMesh, facets: RawMesh, name: str) -> RawMesh:
    """Return the mesh with the groups of a second file before its own."""
    theirs, ours = (np.pad(m.points, [(0, 0), (0, 3 - m.points.shape[1])]) for m in (facets, raw))
    shift = 0 if not len(theirs) or np.array_equal(theirs, ours) else len(ours)
    groups = {
        Label(label.name, f"{label.sort} of {name}"): [Block(k, c + shift) for k, c in blocks]
        for label, blocks in facets.groups.items()
    }
    points = np.vstack([ours, theirs]) if shift else ours
    return replace(
        raw, points=points, groups=groups | raw.groups, unread=raw.unread | facets.unread
    )


def resolved(raw: RawMesh, nodes: Indices, sides: Indices, walls: Indices) -> Groups:
    """Match a file's groups to the walls.

    `nodes` maps its nodes, and `sides` has all facets' corners.
    """
    dimension = {1: 0, 2: 1}.get(walls.shape[1], 2)
    wall_keys, side_keys = keys(walls), np.unique(keys(sides))
    groups = Groups({})
    chosen: dict[str, Label] = {}
    for label in sorted(raw.groups, key=lambda label: label.sort.startswith("number")):
        blocks = [
            Block(kind, cells)
            for kind, cells in raw.groups[label]
            if kind in ("nodes", "sides") or dimension_of(kind) == dimension
        ]
        if not blocks:
            continue
        if any(
            cells.size and not 0 <= cells.min() <= cells.max() < len(nodes) for _, cells in blocks
        ):
            raise InputError(f"has a group {label.name} whose nodes it does not hold.")
        held, strays = np.zeros(len(walls), bool), 0
        for kind, cells in blocks:
            if kind == "sides":
                held |= _sides_of(nodes[cells], walls)
            elif kind != "nodes":
                found = keys(nodes[cells[:, : walls.shape[1]]])
                held |= np.isin(wall_keys, found)
                nearest = np.searchsorted(side_keys, found).clip(max=side_keys.size - 1)
                strays += int(np.count_nonzero(side_keys[nearest] != found))
        if between := [nodes[cells].ravel() for kind, cells in blocks if kind == "nodes"]:
            held |= np.isin(walls, np.concatenate(between)).all(axis=1)
        if not held.any():
            continue
        groups.sorts.add(label.sort)
        name, first = label.name, chosen.setdefault(label.name, label)
        if first != label:
            if np.array_equal(held, groups.held[name]):
                continue
            groups.remarks[label.name] = (
                f"names both a {first.sort} and a {label.sort}, with other walls. The first is "
                f'taken. For the second, write [boundary."{name} ({label.sort})"].'
            )
            name = f"{name} ({label.sort})"
        groups.held[name] = held
        if strays:
            groups.remarks[name] = (
                f"has {strays} facet(s) that are no side of a cell, and are left out."
            )
    order = {label.name: place for place, label in reversed(list(enumerate(raw.groups)))}
    names = sorted(groups.held, key=lambda name: order.get(name, len(raw.groups)))
    return replace(groups, held={name: groups.held[name] for name in names})


def snapped(points: Array, used: Indices) -> Indices:
    """Map each point that no cell uses to the used one at its position. Facets bring their own."""
    nodes = np.arange(len(points))
    others = np.setdiff1d(nodes, used, assume_unique=True)
    others = others[np.isfinite(points[others]).all(axis=1)]
    if others.size and used.size > 1:
        distances, nearest = spatial.KDTree(points[used]).query(points[others], 2)
        # Text and single precision round a position, but by far less than the nodes lie apart.
        same = distances[:, 0] <= 1e-3 * distances[:, 1]
        nodes[others[same]] = used[nearest[same, 0]]
    return nodes


def _sides_of(cells: Indices, walls: Indices) -> Flags:
    """The walls whose corners all lie in one of the cells."""

    def incidence(rows: Indices) -> sparse.csr_array:
        entries = (
            np.ones(rows.size, np.int8),
            rows.ravel(),
            np.arange(0, rows.size + 1, rows.shape[1]),
        )
        return sparse.csr_array(entries, shape=(len(rows), 1 + max(cells.max(), walls.max())))

    if not walls.size:
        return np.zeros(0, bool)
    return (incidence(walls) @ incidence(cells).T).max(axis=1).toarray().ravel() == walls.shape[1]

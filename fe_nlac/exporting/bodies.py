"""Each phase's boundary as loose facets: its interface, and the walls that it wets."""

from typing import NamedTuple

import numpy as np

from fe_nlac.analysis.level_sets import Field
from fe_nlac.analysis.planes import Mirror
from fe_nlac.analysis.snapshot import Snapshot
from fe_nlac.analysis.walls import WallFinder
from fe_nlac.case.boundaries import by_precedence
from fe_nlac.geometry.box_sides import named_sides
from fe_nlac.geometry.cell_shapes import SHAPES
from fe_nlac.geometry.scans import SOLID
from fe_nlac.geometry.simplices import triangulation
from fe_nlac.runtime.compiled import Array, Flags, Indices

SEAM = "periodic"
"""The name of the periodic sides, at which a closed surface is capped."""
# So many chords lose 0.04% of a circle's area.
_CHORDS_IN_A_TURN = 128


class Body(NamedTuple):
    """The facets around one phase: triangles, or in a plane, segments."""

    phase: int
    corners: Array
    """By facet, corner and axis. They run anticlockwise, as seen from outside or from +z."""
    beyond: Indices
    """The phase or the wall beyond each facet, as its place in `Boundaries.names`."""

    def only(self, kept: Flags) -> "Body":
        return Body(self.phase, self.corners[kept], self.beyond[kept])


class Boundaries:
    """The boundaries of a snapshot's phases. `names` lists the phases, and then the walls."""

    def __init__(self, snapshot: Snapshot, with_walls: bool) -> None:
        self._snapshot, self.names = snapshot, snapshot.phase_names()
        self.phase_count = len(self.names)
        self._walls = self._named_walls(snapshot.field) if with_walls else None

    def body(self, phase: int) -> Body:
        snapshot = self._snapshot
        facets, _, normals, _ = snapshot.interface_of(phase)
        corners, beyond = [_oriented(facets.corners, normals)], [snapshot.films_of(phase)]
        if self._walls:
            simplices, inward, places = self._walls
            wetted = snapshot.parts_in(phase, simplices)
            corners.append(_oriented(wetted.corners, -inward[wetted.parents]))
            beyond.append(places[wetted.parents])
        return Body(phase, np.concatenate(corners), np.concatenate(beyond))

    def section(self, phase: int) -> Array:
        """Return the triangles that fill a phase in the plane, anticlockwise."""
        corners = self._snapshot.parts_in(phase, _simplices(self._snapshot.field)).corners
        return _oriented(corners, np.array([0.0, 0.0, 1.0]))

    def place_of(self, wall: str) -> int:
        """Return a wall's place in `names`, to which it is added if it is new."""
        if wall not in self.names[self.phase_count :]:
            self.names.append(wall)
        return self.names.index(wall, self.phase_count)

    def _named_walls(self, field: Field) -> tuple[Indices, Array, Indices]:
        """Return the domain's outer facets, their inward normals, and their places in `names`.

        The case's own name for a wall counts before the name of the box's side.
        """
        case, bounds = self._snapshot.run.case, self._snapshot.bounds
        walls = WallFinder(case).of(field)
        sides = named_sides(field.points[walls.simplices], bounds, False)[0]
        named = [(SOLID if case.domain and case.domain.image else "wall", sides.pop("all"))]
        named += sides.items()
        solids = [name for name in walls.named if name not in case.boundary]
        own = [name for name in by_precedence(case) if name.lower() != "all"]
        named += [(name, walls.named[name]) for name in (*solids, *own)]
        latest = np.zeros(len(walls.simplices), int)
        for number, (_, held) in enumerate(named):
            latest[held] = number
        present, which = np.unique(latest, return_inverse=True)
        places = np.array([self.place_of(named[number][0]) for number in present], int)[which]
        found = [(walls.simplices, walls.normals, places)]
        for axis in field.periodic:
            for end, sign in enumerate((1, -1)):
                seam = _facets_on(field, Mirror.of_side(bounds, axis, end))
                inward = np.tile(sign * np.eye(3)[axis], (len(seam), 1))
                found.append((seam, inward, np.full(len(seam), self.place_of(SEAM))))
        simplices, normals, places = map(np.concatenate, zip(*found, strict=True))
        return simplices, normals, places


def mirrored(body: Body, mirror: Mirror) -> Body:
    """Return a body with its mirror image, and without what lay on the plane."""
    _, corners, beyond = body.only(~mirror.holds(body.corners).all(axis=1))
    return Body(body.phase, np.r_[corners, mirror.image_of(corners)[:, ::-1]], np.tile(beyond, 2))


def revolved(body: Body, degrees: float) -> Body:
    """Turn a body's profile about the y axis, from +x towards −z."""
    angles = np.radians(
        np.linspace(0, degrees, 1 + int(np.ceil(_CHORDS_IN_A_TURN * degrees / 360)))
    )
    a, b = (turned(body.corners[:, end], angles[:, None]) for end in (0, 1))
    halves = np.stack([a[:-1], a[1:], b[1:]], axis=2), np.stack([a[:-1], b[1:], b[:-1]], axis=2)
    corners = np.reshape(halves, (-1, 3, 3))
    return Body(body.phase, corners, np.tile(body.beyond, 2 * (angles.size - 1)))


def turned(points: Array, angles: Array | float) -> Array:
    """Turn points of the plane z = 0 about the y axis, by angles in radians."""
    x, y = points[..., 0], points[..., 1]
    return np.stack(np.broadcast_arrays(x * np.cos(angles), y, -x * np.sin(angles)), axis=-1)


def _oriented(corners: Array, outward: Array) -> Array:
    """Order each facet's corners so that its normal points outward."""
    edges = corners[:, 1:] - corners[:, :1]
    if not edges.size:
        return corners
    normals = np.cross(edges[:, 0], edges[:, 1] if edges.shape[1] == 2 else (0.0, 0.0, 1.0))
    return np.where(((normals * outward).sum(axis=1) < 0)[:, None, None], corners[:, ::-1], corners)


def _simplices(field: Field, kept: Flags | slice = slice(None)) -> Indices:
    parts = triangulation(field.shape, field.cells.shape[1])
    return field.cells[kept][:, parts].reshape(-1, parts.shape[1])


def _facets_on(field: Field, plane: Mirror) -> Indices:
    is_on, count = plane.holds(field.points), SHAPES[field.shape].dimension
    simplices = _simplices(field, is_on[field.cells].any(axis=1))
    simplices = simplices[is_on[simplices].sum(axis=1) == count]
    return simplices[is_on[simplices]].reshape(-1, count)

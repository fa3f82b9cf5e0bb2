"""Profiles and contact lines, as a table of points in their order along each curve."""

import numpy as np

from fe_nlac.analysis.planes import named_plane, plane_of
from fe_nlac.analysis.table import Table
from fe_nlac.exporting.bodies import Body
from fe_nlac.exporting.welding import Mesh, half_edges, welded
from fe_nlac.geometry.polylines import chains
from fe_nlac.geometry.refinement import keys
from fe_nlac.geometry.simplices import cut
from fe_nlac.runtime.compiled import Array, Flags


def contact_lines(surface: Mesh, is_a_wall: Flags, phase_count: int) -> Mesh:
    """Return the edges between a closed surface's interface and the flagged walls.

    They run anticlockwise around the wetted area, as seen from the fluid.
    """
    edges, beyond = half_edges(surface.facets), surface.beyond.repeat(3)
    is_shared = np.isin(keys(edges), keys(edges[beyond < phase_count]))
    kept = is_shared & is_a_wall[beyond]
    return surface._replace(facets=edges[kept, ::-1], beyond=beyond[kept])


def cross_section(body: Body, bounds: Array, where: str) -> Mesh:
    """Return a surface's outline on a plane, anticlockwise in the order of the other two axes."""
    axis, position = plane_of(bounds, where)
    corners, parents = cut(body.corners, body.corners[..., axis] - position)[1]
    a, b, c = np.moveaxis(body.corners[parents], 1, 0)
    ahead = np.cross(np.eye(3)[axis] * (-1) ** axis, np.cross(b - a, c - a))
    is_reversed = (np.diff(corners, axis=1)[:, 0] * ahead).sum(axis=1) < 0
    corners[is_reversed] = corners[is_reversed, ::-1]
    corners[..., axis] = named_plane(bounds, where)[1]
    return welded(Body(body.phase, corners, body.beyond[parents]), is_closed=False)


def table_of_curves(meshes: list[Mesh], names: list[str]) -> Table:
    """Return a row for each point. `beyond` is that of the segment which leads to it."""
    curves, texts = [], np.array(names, object)
    for mesh in meshes:
        if mesh.facets.shape[1] == 1:  # In one dimension an interface is a point.
            found = [(mesh.facets[k], np.array([k])) for k in np.argsort(mesh.facets[:, 0])]
        else:
            found = [(points, np.r_[own[0], own]) for points, own in chains(mesh.facets)]
        curves += [(mesh.points[p], [mesh.phase] * len(p), mesh.beyond[own]) for p, own in found]
    points, phases, beyond = map(np.concatenate, zip(*curves, strict=True))
    numbers = np.arange(1, len(curves) + 1).repeat([len(curve[0]) for curve in curves])
    columns = {"curve": numbers, **dict(zip("xyz", points.T + 0.0, strict=True))}
    return Table(columns | {"phase": texts[phases], "beyond": texts[beyond]})

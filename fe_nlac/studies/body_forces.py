"""The net forces on a result's free solids, and what they touch."""

from typing import NamedTuple

import numpy as np

from fe_nlac.analysis.fitted_mesh import grid_of
from fe_nlac.analysis.shape import measures
from fe_nlac.analysis.walls import WallFinder
from fe_nlac.case.pairs import greatest_tension
from fe_nlac.case.phases import filling_phase
from fe_nlac.case.schema import wall_names
from fe_nlac.case.solids import free_solids, solid_vector
from fe_nlac.geometry.cut_cells import CutGrid
from fe_nlac.geometry.solids import OPEN
from fe_nlac.results.reader import Result
from fe_nlac.runtime.compiled import Array


class Body(NamedTuple):
    """One free solid's contact with the fluids, the box's sides and the other solids."""

    name: str
    has_a_line: bool
    is_wet: bool
    neighbours: frozenset[str]
    """The sides of the box and the other solids that it meets."""


class BodyForces(NamedTuple):
    """The state of the free solids in one equilibrium."""

    net: Array
    """The fluids' force plus the load, along each free axis of each."""
    pull: float
    """The tension times the length of their contact lines, which is the scale of its errors."""
    bodies: list[Body]
    regions: int

    def mishap(self, before: "BodyForces") -> str | None:
        """Tell how a solid has lost its hold since an earlier state, if one has."""
        for now, then in zip(self.bodies, before.bodies, strict=True):
            key = f"solids.{now.name}"
            for other in sorted(now.neighbours - then.neighbours):
                return (
                    f"{key} reaches {other} before the fluids balance its load, and contact "
                    "between solids is not modelled. Lower the load, or give it more room."
                )
            if then.has_a_line and not now.has_a_line:
                fate = "sinks" if now.is_wet else "is pulled off"
                return f"{key} {fate}: the interface cannot bear its load. Lower the load."
            if then.has_a_line and self.regions > before.regions:
                return f"{key} is pulled off: the liquid that held it breaks. Lower the load."
        return None


def body_forces(run: Result) -> BodyForces:
    """Measure the last snapshot of a result."""
    case, grid = run.case, grid_of(run)
    rows = measures(run, run.times[-1], WallFinder(case))
    drops = [row for n, row in enumerate(rows) if n != filling_phase(case)]
    walls, net, lines, bodies = {name.lower(): name for name in wall_names(case)}, [], 0.0, []
    for name, axes in free_solids(case).items():
        wall, load = walls[name.lower()], solid_vector(case, name, "load")
        net += [load[a] + sum(row[f"{wall}.force_{'xyz'[a]}"] for row in rows) for a in axes]
        line, wetted = (sum(row[f"{wall}.{x}"] for row in drops) for x in ("line", "wetted"))
        lines += line
        bodies.append(Body(name, line > 0, wetted > 0, _neighbours(grid, name)))
    regions = sum(int(row["drops"]) for row in drops)
    return BodyForces(np.array(net), greatest_tension(case) * lines, bodies, regions)


def _neighbours(grid: CutGrid, name: str) -> frozenset[str]:
    """Return the sides and the solids that share a vertex of the lattice with a solid."""
    vertices = np.argwhere(grid.labels(range(grid.counts[-1] + 1)) != OPEN)[:, ::-1]
    points = grid.points(vertices)
    holds = {
        n: s.level(points) < 0 for n, s in zip(grid.solids.names, grid.solids.each, strict=True)
    }
    own = holds.pop(name)
    found = {f"solids.{other}" for other, inside in holds.items() if (inside & own).any()}
    for axis in set(range(grid.axes)) - set(grid.periodic):
        ends = {"min": 0, "max": grid.counts[axis]}
        found |= {
            f"the side {'xyz'[axis]}{e}" for e in ends if (vertices[own, axis] == ends[e]).any()
        }
    return frozenset(found)

"""A case's box with its solids, or its scan as one."""

import numpy as np

from fe_nlac.case.domain import cell_sides, cube_side, grid_lines
from fe_nlac.case.formulas import formula_of
from fe_nlac.case.schema import Case, periods_of
from fe_nlac.case.solids import solid_vector
from fe_nlac.geometry.cut_cells import CutGrid
from fe_nlac.geometry.scan_grid import ScanGrid
from fe_nlac.geometry.solids import ExpressionShape, Shape, Solid, Solids


def cut_grid(case: Case) -> CutGrid:
    """Return the grid of a case's box or scan. In a plane, a file gives its section at z = 0."""
    box = case.domain
    if box and box.image:
        from fe_nlac.inputs.images.scans import load_scan

        return ScanGrid(load_scan(case), cube_side(box))
    assert box is not None and box.size is not None
    low, size, sides = (
        np.pad(np.array(x, float), (0, 3 - len(x)))
        for x in (box.origin or (), box.size, cell_sides(box))
    )
    bounds, solids = np.array([low, low + size]), {}
    for name, given in (case.solids or {}).items():
        shape: Shape
        if test := formula_of(case, f"solids.{name}.inside"):
            shape = ExpressionShape(test)
        else:
            from fe_nlac.inputs.closed_surfaces import ClosedSurface

            assert given.file is not None
            shape = ClosedSurface(
                given.file, f"solids.{name}.file", given.scale or 1.0, sides.max()
            )
        shift = solid_vector(case, name, "shift")
        solids[name] = Solid(shape, shift, bounds, periods_of(case, bounds), sides)
    return CutGrid(low, grid_lines(box), box.periodic_axes, Solids(solids))

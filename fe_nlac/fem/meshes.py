"""The mesh that a case describes."""

from typing import Any

import numpy as np
from dolfinx import mesh

from fe_nlac.case.sections import Domain


def box(comm: Any, domain: Domain) -> mesh.Mesh:
    """The mesh of a box whose defaults are filled in."""
    low = np.array(domain.origin)
    corners, unghosted = np.array([low, low + domain.size]), mesh.GhostMode.none
    if low.size == 1:
        made = mesh.create_interval(comm, domain.cells[0], corners[:, 0], ghost_mode=unghosted)
    else:
        create = mesh.create_rectangle if low.size == 2 else mesh.create_box
        shape = mesh.CellType[domain.cell]
        made = create(comm, corners, list(domain.cells), shape, ghost_mode=unghosted)
    # DOLFINx multiplies up the spacing, which can put the far walls just outside the box.
    x = made.geometry.x[:, : low.size]
    x[:] = low + np.rint((x - low) / domain.size * domain.cells) / domain.cells * domain.size
    return made

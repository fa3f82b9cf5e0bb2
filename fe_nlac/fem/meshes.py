"""The mesh that a case describes."""

from typing import Any

import numpy as np
from dolfinx import mesh

from fe_nlac.case.sections import Domain


def box(comm: Any, domain: Domain) -> mesh.Mesh:
    """The mesh of a box whose defaults are filled in."""
    low = np.array(domain.origin)
    made = mesh.create_rectangle(
        comm,
        [low, low + domain.size],
        list(domain.cells),
        mesh.CellType[domain.cell],
        ghost_mode=mesh.GhostMode.none,
    )
    # DOLFINx multiplies up the spacing, which can put the far walls just outside the box.
    x = made.geometry.x[:, : low.size]
    x[:] = low + np.rint((x - low) / domain.size * domain.cells) / domain.cells * domain.size
    return made

"""The mesh that a case describes."""

from typing import Any

import numpy as np
from dolfinx import mesh

from fe_nlac.case.sections import Domain


def box(comm: Any, domain: Domain) -> mesh.Mesh:
    """The mesh of a box whose defaults are filled in."""
    low = np.array(domain.origin)
    return mesh.create_rectangle(
        comm,
        [low, low + domain.size],
        list(domain.cells),
        mesh.CellType[domain.cell],
        ghost_mode=mesh.GhostMode.none,
    )

"""Small meshes, and ways to save and to measure one."""

import meshio
import numpy as np
from common import ROOT, on_mesh

import fe_nlac
from fe_nlac.inputs.hdf5 import import_h5py

SAMPLES = ROOT / "tests/fixtures/meshes"

# A 2 × 1 box: a quadrilateral and two triangles, one of them clockwise, with a stray node.
POINTS = np.array([[0, 0], [1, 0], [2, 0], [9, 9], [0, 1], [1, 1], [2, 1]], float)
BLOCKS = [
    ("vertex", np.array([[3]])),
    ("line", np.array([[0, 1], [2, 1], [2, 6]])),
    ("triangle", np.array([[1, 2, 6], [1, 5, 6]])),
    ("quad", np.array([[0, 1, 5, 4]])),
]
TAGS = [np.array(tags) for tags in ([9], [7, 7, 8], [1, 1], [1])]


def measured(path, wall=None, **changes):
    """The domain's measure, and that of one boundary, from the energy of φ = 1 at 180°."""
    changes |= {"initial": {"expression": 1}}
    changes.setdefault("space__quadrature", "gauss")
    walls = {} if wall is None else {str(wall): {"contact_angle": 180}}
    case = on_mesh(path, boundary=walls, **changes)
    with fe_nlac.Simulation(case) as simulation:
        return simulation.diagnostics.volume, simulation.diagnostics.energy / case.model.tension


def saved(path, points=POINTS, blocks=BLOCKS, tags=None, **options):
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags} if tags else {}
    names = {"floor": np.array([7, 1])} if tags and path.suffix == ".msh" else {}
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    options = {"file_format": "gmsh22", **options} if path.suffix == ".msh" else options
    import_h5py()
    meshio.write(path, meshio.Mesh(points, blocks, cell_data=data, field_data=names), **options)
    return path

"""Small results of every kind, for the tests of what leaves the program."""

import warnings

import meshio
import numpy as np
import tifffile

import fe_nlac

RADIUS = 0.62
# Names that would end a line, begin a comment or a formula, or break XML.
OIL, WAX, FLOOR = '=öl & <b> "$x$"', "wax, #2\nend_header", "+床 1"


def ball(*centre, radius=RADIUS):
    return [{"center": centre, "radius": radius}]


def cube(cells=20, **more):
    return {"size": [1, 1, 1], "cells": [cells] * 3, **more}


def _scan(folder):
    """Pores around a bead and under a rough roof."""
    z, y, x = np.indices((16, 18, 20)) + 0.5
    solid = (np.hypot(np.hypot(x - 9, y - 8), z - 1) < 6) | (z > 12 + np.sin(x) + np.cos(y))
    tifffile.imwrite(path := folder / "scan.tif", solid.astype(np.uint8))
    return {"image": path, "pores": 0, "voxel": 0.05}


def _hexahedra(folder, count=14):
    """A cube of hexahedra, each turned at random, so that neighbours' diagonals differ."""
    numbers = np.arange((count + 1) ** 3).reshape((count + 1,) * 3)
    corners = [
        (0, 0, 0),
        (1, 0, 0),
        (1, 1, 0),
        (0, 1, 0),
        (0, 0, 1),
        (1, 0, 1),
        (1, 1, 1),
        (0, 1, 1),
    ]
    cells = np.transpose(
        [numbers[i:, j:, k:][:count, :count, :count].ravel() for i, j, k in corners]
    )
    turned = np.random.default_rng(0).random(len(cells)) < 0.5
    cells[turned] = cells[turned][:, [1, 2, 3, 0, 5, 6, 7, 4]]
    points = np.indices(numbers.shape).reshape(3, -1).T / count
    meshio.write(path := folder / "cube.vtu", meshio.Mesh(points, [("hexahedron", cells)]))
    return {"mesh": path}


DIFFUSE = {"tension": 1, "width": 0.06}
SQUARE = {"size": [1, 1], "cells": [40, 40]}
BEAD = {FLOOR: {"inside": "hypot(hypot(x - 0.1, y), z + 0.1) < 0.4"}}
PAIR = {OIL: {"drops": ball(0.3, 0, 0, radius=0.5)}, WAX: {"drops": ball(0.6, 0, 0, radius=0.35)}}
CASES = {
    "octant": {"domain": cube(), "initial": {"drops": ball(0, 0, 0)}},
    "far away": {
        "domain": cube(origin=[1e5, -2e5, 0]),
        "initial": {"drops": ball(1e5, -2e5, 0)},
    },
    "grid": {
        "model": DIFFUSE,
        "domain": cube(),
        "initial": {"drops": ball(0, 0, 0)},
        "space": {"backend": "fd"},
    },
    "degree 2": {
        "model": DIFFUSE | {"wells": [-1, 1]},
        "domain": cube(8),
        "initial": {"drops": ball(0, 0, 0)},
        "space": {"degree": 2},
    },
    "hexahedra": {"model": DIFFUSE, "domain": _hexahedra, "initial": {"drops": ball(0, 0, 0)}},
    "periodic": {
        "domain": cube(periodic=["x", "y"]),
        "initial": {"drops": ball(0.1, 0.9, 0, radius=0.4)},
    },
    "solid": {"domain": cube(), "solids": BEAD, "initial": {"drops": ball(0, 0, 0)}},
    "scan": {"domain": _scan, "initial": {"drops": ball(0.4, 0.4, 0.3, radius=0.38)}},
    "voxels": {
        "model": DIFFUSE,
        "domain": _scan,
        "initial": {"drops": ball(0.4, 0.4, 0.3, radius=0.38)},
    },
    "phases": {"domain": cube(), "phases": {"air": {}, **PAIR}},
    "phases on a solid": {"domain": cube(), "solids": BEAD, "phases": {**PAIR, "air": {}}},
    "cells": {"domain": cube(16, periodic=["x"]), "initial": {"cells": 4}},
    "round": {"domain": SQUARE | {"axisymmetric": True}, "initial": {"drops": ball(0, 0)}},
    "round phases": {
        "domain": SQUARE | {"axisymmetric": True},
        "phases": {OIL: {"drops": ball(0, 0)}, WAX: {"drops": ball(0, 0.6, radius=0.3)}, "air": {}},
    },
    "disk": {"domain": SQUARE, "initial": {"drops": ball(0.5, 0.5, radius=0.3)}},
    "line": {"domain": {"size": [1], "cells": [40]}, "initial": {"drops": ball(0.5, radius=0.21)}},
}


def started(case, folder):
    """Run one tiny step, so that the snapshots have the shape that the case gives."""
    with warnings.catch_warnings(action="ignore", category=fe_nlac.CaseWarning):
        return fe_nlac.run(case, folder, quiet=True)


def result_of(name, factory, _known={}):  # noqa: B006
    if name not in _known:
        folder = factory.mktemp("exported")
        keys = {"model": {"tension": 1}, "time": {"end": 1e-9, "step": 1e-9}} | CASES[name]
        if callable(keys["domain"]):
            keys["domain"] = keys["domain"](folder)
        _known[name] = started(fe_nlac.Case(**keys), folder / "run")
    return _known[name]

"""The cases of several phases that their tests share."""

import numpy as np
from common import FIXTURES, ROOT

import fe_nlac

# Two drops on a floor, of which one is free. Nothing is symmetric, and no coefficient is 1.
PAIR = fe_nlac.Case(
    model={"tension": 0.9, "width": 0.035, "mobility": "0.7 + 0.2 * x", "gravity": [0.1, -0.8]},
    domain={"size": [1.3, 0.9], "cells": [39, 27]},
    boundary={"all": {}, "ymin": {"contact_angle": {"oil": 70, "wax": "100 + 10 * x"}}},
    phases={
        "oil": {
            "drops": [{"center": [0.41, 0.13], "radius": 0.33}],
            "volume": 0.27,
            "density": 1.4,
        },
        "air": {"density": 0.2},
        "wax": {"expression": "hypot(x - 0.86, 0.8 * y) < 0.3", "density": 0.9},
    },
    tensions={"oil": {"wax": 0.8, "air": 1.1}},
    time={"end": 0.04, "step": 0.004},
)
# The oil is filled, the wax is drained, and the oil's angle swings.
DRIVEN = PAIR.updated(
    {
        "phases.oil.volume": "0.27 + 0.4 * t + 0.005 * sin(60 * t)",
        "phases.wax.volume": "0.18 - 0.3 * t",
        "boundary.ymin.contact_angle.oil": "80 + 8 * sin(50 * t + x)",
    }
)
SHARP_PAIR = PAIR.updated(
    {"model.width": None, "tensions": None, "domain.spacing": 0.05, "time.step": 0.002}
)
CUT_PAIR = SHARP_PAIR.updated(
    {
        "solids.plate.inside": "y < 0.013 + 0.04 * x",
        "boundary": {"plate": {"contact_angle": {"oil": 50, "wax": "100 + 10 * x"}}},
    }
)
# The band is far narrower than this domain, and has to follow the cells.
FOAM = fe_nlac.Case(
    model={"tension": 1.2, "width": 0.02, "mobility": 3.0},
    domain={"size": [1.3, 0.9], "cells": [66, 46], "periodic": ["x", "y"]},
    initial={"cells": [[0.1, 0.1], [0.3, 0.25], [0.9, 0.3], [0.6, 0.7], [1.0, 0.8], [0.35, 0.5]]},
    time={"end": 0.06, "step": 0.002},
)
GRAINS = FOAM.updated({"model.constraint": "none", "time": {"end": 0.06, "tolerance": 1e-3}})
# Its mobilities differ a hundredfold.
UNEVEN = FOAM.updated(
    {
        "model.interface_mobility": 0.5,
        "tensions": {"0": {"1": 0.9}, "2": {"3": 1.0}},
        "mobilities": {"1": {"2": 0.005, "5": 0.05}, "3": {"4": 0.005}},
    }
)
MAP = fe_nlac.read_case(ROOT / "demos/polycrystal.toml").updated(
    {"domain.crop": [[0, 48], [110, 150]], "time": {"end": 4, "step": 0.2}}
)


def on(domain, width, cells=4, **changes):
    time = {"end": 1.5 * width, "step": 0.3 * width}
    model = {"tension": 1.0, "width": width}
    case = fe_nlac.Case(model=model, domain=domain, initial={"cells": cells}, time=time)
    return case.updated({key.replace("__", "."): value for key, value in changes.items()})


CASES = {
    "pair": PAIR,
    "direct": PAIR.updated({"solver.kind": "direct", "time.end": 0.012}),
    "assembled": PAIR.updated({"solver.kind": "assembled", "output.times": [0.012]}),
    "driven": DRIVEN.updated({"solver.petsc": {"pc_type": "gamg"}, "solver.rtol": 1e-10}),
    "foam": FOAM,
    "grains": GRAINS,
    "uneven": UNEVEN,
    "map": MAP,
    "drawn": FOAM.updated({"initial.cells": 7, "time.end": 0.01}),
    "sphere": on({"mesh": ROOT / "meshes/sphere.msh", "refine": 1}, 0.06),
    "holes": on({"mesh": ROOT / "meshes/porous.msh"}, 0.03, 5),
    "cubic": on(
        {"size": [1.3, 0.9], "cells": [10, 7], "cell": "quadrilateral"}, 0.05, space__degree=3
    ),
    "solid": on({"size": [1.3, 0.9, 0.8], "cells": [15, 10, 9], "periodic": ["x"]}, 0.1),
    "pores": on({"image": FIXTURES / "images/sponge.npy", "pores": 1, "voxel": 0.05}, 0.05, 2),
    "sharp": SHARP_PAIR.updated({"time.end": 0.02}),
    "cut": CUT_PAIR.updated({"time.end": 0.02}),
    "line": on({"size": [1.3], "cells": [60]}, 0.03),
}


def last_rows(result):
    """Of `drops`, in the order of the phases."""
    table = fe_nlac.drops(result, times=result.times[-1:])
    order = np.argsort(table["phase"], kind="stable")
    return {name: column[order] for name, column in table.columns.items()}

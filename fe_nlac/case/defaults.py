"""The defaults that depend on other keys, or on the domain."""

from operator import attrgetter
from typing import Any

from fe_nlac.case.interface import is_sharp
from fe_nlac.case.phases import has_phases
from fe_nlac.case.schema import (
    Case,
    box_shape,
    c0_unit,
    energy_density,
    is_adaptive,
    quadrature,
    require_c0,
)

# For the manual: what `with_defaults` does, and what holds where a key stays unset.
DEFAULTS_IN_WORDS = {
    "model.tension": "required, or γ₁",
    "model.width": "half a cell, of a sharp interface",
    "model.volume": "the start's",
    "model.volume_measure": "`phase` with σ; `phi` with γ₁ and γ₂",
    "model.eta": "100 γ₂/|Ω|",
    "model.potential": "the double well",
    "domain.origin": "0",
    "domain.cell": "simplices; squares or cubes for a sharp interface, or with solids",
    "domain.scale": "`1.0`",
    "domain.refine": "`0`",
    "domain.pores": "required with an image",
    "domain.voxel": "`1.0`; under the sharp interface, the file's, in metres if it has a unit",
    "domain.array": "the only one",
    "initial.raw": "`domain.raw`, for the same file",
    "initial.array": "the only one; `domain.array`, for the same file",
    "domain.crop": "all",
    "initial.ignore": "none, but negative labels are never cells",
    "solids.NAME.scale": "1",
    "solids.NAME.shift": "0",
    "solids.NAME.free": "none",
    "solids.NAME.load": "0",
    "phases.NAME.volume": "the start's",
    "phases.NAME.density": "0",
    "scheme.c0": "100 γ₂, times |Ω| for `sav`",
    "scheme.relax": "`true` with a tolerance",
    "space.quadrature": "`nodal`; above degree 1, `gauss` on simplices or with an axis",
    "space.interface": "`sharp` with a tension and no width; else `diffuse`",
    "solver.rtol": "1e-8; on `fd`, 1e-12; with adaptive steps, `time.tolerance` / 100",
    "solver.residual": "`1e-06`",
    "solver.max_steps": "`2000`",
    "time.step": "required without a tolerance",
    "output.checkpoint_seconds": "`300.0`",
}


def with_defaults(case: Case, measure: float, shape: str = "") -> Case:
    """The case with every default written out, on a domain of that measure and shape of cell."""
    require_c0(case, measure)
    defaults: dict[str, Any] = {
        "model.eta": 100 * energy_density(case) / measure,
        "scheme.c0": 100 * c0_unit(case, measure),
        "space.quadrature": quadrature(case, shape),
        "scheme.relax": is_adaptive(case),
        "solver.rtol": solver_tolerance(case),
        "output.checkpoint_seconds": 300.0,
    }
    if case.time is None:
        defaults |= {"solver.residual": 1e-6, "solver.max_steps": 2000}
    if case.domain and case.domain.size:
        defaults |= {"domain.origin": (0.0,) * len(case.domain.size), "domain.periodic": ()}
        if case.space.backend == "fem":
            defaults["domain.cell"] = box_shape(case.domain)
    elif case.domain and case.domain.image:
        defaults |= {"domain.voxel": 1.0, "domain.refine": 0}
    elif case.domain:
        defaults |= {"domain.scale": 1.0, "domain.refine": 0}
    if case.output.every is None:
        defaults["output.times"] = ()
    unset = {key: value for key, value in defaults.items() if attrgetter(key)(case) is None}
    measured = "phase" if has_phases(case) else case.model.volume_measure
    kind = "sharp" if is_sharp(case) else None
    return case.updated(unset | {"model.volume_measure": measured, "space.interface": kind})


def solver_tolerance(case: Case) -> float:
    if case.time and case.time.tolerance:
        # The tolerance itself would keep the accuracy. But a solve's own error differs between
        # rank counts, and would then change the steps.
        return case.time.tolerance / 100
    # The grid is the reference, and its preconditioner makes digits cheap.
    return 1e-12 if case.space.backend == "fd" else 1e-8

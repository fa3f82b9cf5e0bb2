"""Each part on arrays against its form in UFL, which `direct` solves."""

import pytest
import ufl
from common import DROP_FEATURES, FEATURES, PHASE, QUADRATURES, lopsided
from energies import mixed

from fe_nlac.energy.auxiliary_variables import AUXILIARY_VARIABLES
from fe_nlac.energy.terms import TERMS
from fe_nlac.fem.forms import one_field
from fe_nlac.problem.one_field import CONSTRAINTS
from fe_nlac.running.time_driver import TimeDriver

ON_ARRAYS = {*(term.name for term in TERMS), *AUXILIARY_VARIABLES, *CONSTRAINTS}
IN_UFL = {*one_field.TERMS, *one_field.FIELD_PARTS, *one_field.REAL_PARTS}
# These are in timestepping/test_sharp.py and test_friction.py, and in test_trapped_volumes.py.
ELSEWHERE = {"sharp_well", "sharp_excess", "friction", "trapped"}
# What puts each part in use. The user's own energy is a form already.
CASES = {
    "well": {},
    "potential": FEATURES["potential"],
    "wall": FEATURES["angles"],
    "pressure": DROP_FEATURES["gravity"],
    "own": {"method": "sav"},
    **{name: {"method": name} for name in AUXILIARY_VARIABLES},
    **{name: {"constraint": name} for name in CONSTRAINTS},
    "drops": {"constraint": "drops", **PHASE},  # With several, it is in test_drop_volumes.py.
}


def written_potential(p, phi):
    """That of FEATURES, which UFL differentiates. The package's form is given R and R′."""
    f = 1.3 * ufl.sin(ufl.pi * phi / 2) ** 2 * (1 - phi) ** 2 + 0.05 * phi
    return p.gamma2, f - p.gamma2 * phi**2


@pytest.mark.parametrize("quadrature", QUADRATURES)
@pytest.mark.parametrize("name", sorted((ON_ARRAYS | IN_UFL | {"own"}) - ELSEWHERE))
def test_a_part_equals_its_form(name, quadrature, monkeypatch):
    monkeypatch.setitem(one_field.TERMS, "potential", written_potential)
    assert name == "own" or name in ON_ARRAYS & IN_UFL, "It is stated only once."
    for method in {CASES[name].get("method", each) for each in AUXILIARY_VARIABLES}:
        case = lopsided(space=quadrature, output__times=[0.03], **CASES[name] | {"method": method})
        ends = []
        for kind in "iterative", "direct":
            chosen = case.updated({"solver.kind": kind})
            with TimeDriver.start(chosen, energy=mixed if name == "own" else None) as loop:
                terms = [term.name for term in loop.stepper.problem.energy.terms]
                assert name in [*terms, method, case.model.constraint]
                row = loop.run()
                ends.append([*loop.stepper.values(), row.multiplier, row.modified_energy])
        assert ends[0] == pytest.approx(ends[1], abs=1e-7)

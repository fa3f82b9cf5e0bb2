"""The page on architecture adds a term and a constraint. Here a copy of the package gets both."""

import itertools
import os
import re
import shutil
import sys
import tempfile

import numpy as np
import pytest
from common import FEATURES, ROOT, SPACES, identity_defect, lopsided, simulate, spawn, values
from mixtures import PAIR
from pages import blocks

import fe_nlac
from fe_nlac.running.time_driver import TimeDriver

FLAT_FIELD = {
    "model": {"tension": 1.0, "width": 0.03, "barrier": 4.0},
    "domain": {"size": [1.0, 0.2], "cells": [200, 10], "cell": "quadrilateral"},
    "initial": {"expression": "x < 0.5"},
}


def patch(folder, diff):
    for name, hunks in re.findall(r"(?m)^--- (.*)\n((?:[-+ @](?!--).*\n)+)", diff):
        text = (folder / name).read_text("utf-8")
        for hunk in hunks.split("@@\n"):
            lines = hunk.splitlines(keepends=True)
            old, new = ("".join(line[1:] for line in lines if line[0] != out) for out in "+-")
            assert text.count(old) == 1, f"{name} no longer has {old}"
            text = text.replace(old, new)
        (folder / name).write_text(text, "utf-8")


@pytest.fixture(scope="module")
def run_patched(tmp_path_factory):
    """Runs a function of this file on a copy that has the page's first so many changes."""
    folder, applied = tmp_path_factory.mktemp("recipes"), []
    shutil.copytree(ROOT / "fe_nlac", folder / "fe_nlac")
    paths = os.pathsep.join(map(str, [folder, ROOT / "tests/support", ROOT / "tools"]))

    def run(count, check):
        for _, diff in blocks("docs/architecture.md", "diff")[len(applied) : count]:
            patch(folder, diff)
            applied.append(diff)
        assert len(applied) == count
        done = spawn(
            __file__,
            check.__name__,
            program="python",
            cwd=folder,
            env=os.environ | {"PYTHONPATH": paths},
        )
        assert done.returncode == 0, done.stderr

    return run


def test_a_new_term_works_with_one_field_and_is_refused_with_phases(run_patched):
    run_patched(1, with_the_term)


def test_once_it_is_listed_it_works_with_phases_as_a_new_constraint_does_with_one_field(
    run_patched,
):
    run_patched(3, with_all)


def with_the_term():
    for method, space in itertools.product(["eq", "sav"], SPACES):
        the_barrier_equals_the_potential_that_has_it(method, space)
    assert tension_of(FLAT_FIELD) == pytest.approx(tension_with_the_barrier(), rel=2e-3)
    with pytest.raises(fe_nlac.InputError, match=r"model.barrier does not work with phases"):
        PAIR.updated({"model.barrier": 0.2})


def with_all():
    the_barrier_works_with_phases()
    for method, space in itertools.product(["eq", "sav"], SPACES):
        for changes in {}, FEATURES["angles"] | FEATURES["degenerate"]:
            the_moment_is_held(method, space, changes)
    with pytest.raises(fe_nlac.InputError, match='"moment" does not work with'):
        PAIR.updated({"model.constraint": "moment"})
    with pytest.raises(fe_nlac.InputError, match=r'settle does not work with .*"moment"'):
        tension_of(FLAT_FIELD | {"model": FLAT_FIELD["model"] | {"constraint": "moment"}})


def tension_with_the_barrier():
    """∫√(2γ₁f) dφ, where γ₁ = 6σw and γ₂ = 3σ/w."""
    phi = np.linspace(0, 1, 2001)
    f = 3 / 0.03 * (phi * (1 - phi)) ** 2 + 4.0 * np.sin(np.pi * phi) ** 2
    return np.trapezoid(np.sqrt(2 * 6 * 0.03 * f), phi)


def tension_of(flat):
    with tempfile.TemporaryDirectory() as folder:
        result = fe_nlac.settle(fe_nlac.Case(**flat), folder, quiet=True)
        return result.diagnostics["energy"][-1] / 0.2


def the_barrier_works_with_phases():
    phases = {"left": {"expression": "x < 0.5"}, "right": {}}
    flat = {"model": FLAT_FIELD["model"], "domain": FLAT_FIELD["domain"], "phases": phases}
    assert tension_of(flat) == pytest.approx(tension_with_the_barrier(), rel=2e-3)
    case = PAIR.updated({"model.barrier": 0.8, "time.end": 0.012, "solver.rtol": 1e-11})
    rows = [simulate(case.updated({"solver.kind": kind}))[1] for kind in ("iterative", "direct")]
    assert all(identity_defect(history) < 1e-10 for history in rows)
    assert rows[0]["energy"] == pytest.approx(rows[1]["energy"], rel=1e-8)


def the_barrier_equals_the_potential_that_has_it(method, space):
    written = "gamma2 * phi^2 * (1 - phi)^2 + 0.2 * sin(pi * phi)^2"
    expected, _ = simulate(lopsided(method, space=space, model__potential=written))
    for kind in "iterative", "direct":
        phi, history = simulate(
            lopsided(method, space=space, model__barrier=0.2, solver__kind=kind)
        )
        assert identity_defect(history) < 1e-10
        assert abs(values(phi) - values(expected)).max() < 1e-7


def the_moment_is_held(method, space, changes):
    ends = []
    for kind in "iterative", "direct":
        with TimeDriver.start(
            lopsided(method, "moment", space, solver__kind=kind, **changes)
        ) as loop:
            bulk, x = loop.space.regions["bulk"], loop.space.points()[:, 0]
            start = loop.stepper.values()
            while not loop.finished:
                before, row = loop.diagnostics, loop.step()
                assert abs(row.modified_energy - before.modified_energy + row.dissipation) < 1e-12
            change = bulk.weights * bulk.at_points(loop.stepper.values() - start)
            assert abs(change @ x) < 1e-13 and abs(change.sum()) > 1e-4
            ends.append([*loop.stepper.values(), row.multiplier])
    assert abs(np.subtract(*ends)).max() < 1e-7


if __name__ == "__main__":
    globals()[sys.argv[1]]()

"""The page on architecture adds a term and a constraint. Here a copy of the package gets both."""

import os
import re
import shutil

import numpy as np
from common import FEATURES, ROOT, SPACES, call, identity_defect, lopsided, simulate, values
from pages import blocks

from fe_nlac.running.time_driver import TimeDriver


def patch(folder, diff):
    for name, hunks in re.findall(r"(?m)^--- (.*)\n((?:[-+ @](?!--).*\n)+)", diff):
        text = (folder / name).read_text("utf-8")
        for hunk in hunks.split("@@\n"):
            lines = hunk.splitlines(keepends=True)
            old, new = ("".join(line[1:] for line in lines if line[0] != out) for out in "+-")
            assert text.count(old) == 1, f"{name} no longer has {old}"
            text = text.replace(old, new)
        (folder / name).write_text(text, "utf-8")


def test_the_page_adds_a_term_and_a_constraint(tmp_path):
    shutil.copytree(ROOT / "fe_nlac", tmp_path / "fe_nlac")
    for _, diff in blocks("docs/architecture.md", "diff"):
        patch(tmp_path, diff)
    paths = {
        "PYTHONPATH": os.pathsep.join(map(str, [tmp_path, ROOT / "tests/support", ROOT / "tools"]))
    }
    done = call(__file__, program="python", cwd=tmp_path, env=os.environ | paths)
    assert done.returncode == 0, done.stderr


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
    for method in "eq", "sav":
        for space in SPACES:
            the_barrier_equals_the_potential_that_has_it(method, space)
            for changes in {}, FEATURES["angles"] | FEATURES["degenerate"]:
                the_moment_is_held(method, space, changes)

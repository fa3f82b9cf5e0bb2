"""The faster elements that `new` and `check` name."""

import shlex

import numpy as np
import pytest
from common import call, lopsided

import fe_nlac
from fe_nlac.case.advice import faster_elements
from fe_nlac.case.files import parse_change


def test_new_and_check_name_the_same_settings_which_then_need_no_advice(tmp_path):
    settings = call("new", "four_drops", cwd=tmp_path).stderr.partition("sooner with: ")[2].strip()
    assert "space.degree=4" in settings
    assert settings in call("check", "four_drops.toml", cwd=tmp_path).stdout
    again = call("check", "four_drops.toml", *shlex.split(settings), cwd=tmp_path)
    assert (again.returncode, again.stderr) == (0, "") and "advice" not in again.stdout


@pytest.mark.parametrize("cells", [[30, 21], [52, 36]])
def test_the_advised_elements_are_as_accurate_with_fewer_unknowns(cells, tmp_path):
    start = "0.5 + 0.5 * tanh((0.3 - hypot(0.7 * (x - 0.6), y - 0.4)) / (2 * width))"
    time = {"end": 0.5, "tolerance": 1e-5}
    case = lopsided(domain__cells=cells, initial__expression=start, time=time)
    advised = dict(map(parse_change, shlex.split(faster_elements(case))[1::2]))
    fine = advised | {"domain.cells": [26, 18]}
    *runs, exact = (
        fe_nlac.run(case.updated(changes), tmp_path / str(k), quiet=True)
        for k, changes in enumerate([{}, advised, fine])
    )
    plain, better = (fe_nlac.compare(run, exact)["l2"][-1] for run in runs)
    assert better < 1.2 * plain
    assert np.prod(advised["domain.cells"]) * 16 < np.prod(cells)


@pytest.mark.parametrize(
    "changes", [{"space": "fd"}, {"domain__axisymmetric": True}, {"domain__cells": [16, 11]}]
)
def test_there_is_no_advice_where_it_would_not_help(changes):
    assert faster_elements(lopsided(**{"domain__cells": [52, 36]} | changes)) is None

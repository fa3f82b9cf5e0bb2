"""Stopping a run, and comparing it with the unbroken one."""

import signal

import numpy as np
import pytest
from common import (
    identity_defect,
    lopsided,
)

import fe_nlac

CASE = lopsided("eq", output__times=[0.05, 0.15])


def run(case, folder, **options):
    return fe_nlac.run(case, folder, quiet=True, **options)


def stopped(case, folder, step, **options):
    def ask(simulation):
        if simulation.diagnostics.step == step:
            signal.raise_signal(signal.SIGUSR1)

    with pytest.raises(fe_nlac.StoppedError, match="SIGUSR1"):
        run(case, folder, observers=[ask], **options)
    return folder


def assert_equal(resumed, unbroken, tolerance=1e-7):
    assert (resumed.status, resumed.times) == ("finished", unbroken.times)
    for name, column in unbroken.diagnostics.items():
        if name != "iterations":
            assert resumed.diagnostics[name] == pytest.approx(column, abs=tolerance)
    for moment in unbroken.times:
        ours, theirs = (np.sort(one.snapshot(moment)["phi"]) for one in (resumed, unbroken))
        assert abs(ours - theirs).max() <= tolerance
    assert identity_defect(resumed.diagnostics) < 1e-10
    assert resumed.info["rejected"] == unbroken.info["rejected"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

"""The solver `assembled`. test_rank_counts_of_forms.py compares it with `direct`."""

from unittest.mock import Mock

from mpi4py import MPI

import numpy as np
import own_form
import pytest
import ufl
from common import (
    BOXES,
    EVERYTHING,
    PHASE,
    ROOT,
    SPONGE,
    assert_invariants,
    call,
    every_drop_feature,
    lopsided,
    simulate,
    values,
)
from dolfinx import mesh
from energies import ENERGIES
from mixtures import PAIR

import fe_nlac
from fe_nlac.fem import form_compiler
from fe_nlac.fem.forms import one_field
from fe_nlac.fem.solvers import schur


def by(kind, case, **options):
    phi, history = simulate(case.updated({"solver.kind": kind}), **options)
    return values(phi).copy(), history


@pytest.mark.filterwarnings("ignore:.* of the pore space is narrower")
@pytest.mark.parametrize(
    "case",
    [
        lopsided("eq", "lagrange", "gauss", **EVERYTHING),
        lopsided(**PHASE, **every_drop_feature("fem")),
        lopsided(**BOXES[1], boundary__all__contact_angle=50),
        lopsided(time={"end": 3, "tolerance": 1e-3}, solver__rtol=1e-9),
        lopsided(time={"end": 5e6, "step": 1e6}),
        SPONGE,
    ],
    ids=["gauss", "real drop", "line", "adaptive", "long steps", "scan"],
)
@pytest.mark.sampled(3)
def test_it_equals_direct(case):
    (phi, history), (plain, expected) = (by(kind, case) for kind in ("assembled", "direct"))
    assert abs(phi - plain).max() < 1e-8
    assert history["multiplier"] == pytest.approx(expected["multiplier"], abs=1e-8)


def test_it_takes_an_own_energy():
    box = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (1.3, 0.9)], (18, 14))
    options = {"mesh": box, "energy": ENERGIES["on_facets"]}
    ends = [by(kind, lopsided(), **options)[0] for kind in ("assembled", "direct")]
    assert abs(ends[0] - ends[1]).max() < 1e-8


def test_the_tolerance_is_relative_to_the_change_even_near_rest():
    """There the multiplier nearly balances the force, and d is their small difference."""
    case = lopsided(time={"end": 60, "step": 0.5}, solver__rtol=1e-3)
    (_, history), (_, expected) = (by(kind, case) for kind in ("assembled", "direct"))
    assert history["dissipation"][-1] < 1e-6 * history["dissipation"][1]
    assert history["dissipation"] == pytest.approx(expected["dissipation"], rel=0.01, abs=0)
    assert np.ptp(history["volume"]) < 1e-14


def test_only_what_has_changed_is_assembled(monkeypatch):
    matrices = Mock(wraps=schur.petsc.assemble_matrix)
    vectors = Mock(wraps=schur.assemble_owned)
    monkeypatch.setattr(schur, "petsc", Mock(wraps=schur.petsc, assemble_matrix=matrices))
    monkeypatch.setattr(schur, "assemble_owned", vectors)
    with fe_nlac.Simulation(lopsided(solver__kind="assembled")) as simulation:
        simulation.step(), simulation.step()
        vectors.reset_mock()
        simulation.step()
    # The two vectors are the right side, and the derivative of the nonlinear energy.
    assert (matrices.call_count, vectors.call_count) == (1, 2)


@pytest.mark.filterwarnings("ignore:The interface has only")
def test_it_turns_to_multigrid_on_a_fine_mesh():
    case = lopsided(domain__cells=[1500, 3], time={"end": 0.1, "step": 0.05})
    phi, history = by("assembled", case)
    jacobi = by("assembled", case.updated({"solver.petsc.pc_type": "jacobi"}))[1]
    assert history["iterations"].max() < jacobi["iterations"].max() / 10
    assert abs(phi - by("direct", case)[0]).max() < 1e-8
    assert_invariants(history, "lagrange")


@pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning")
def test_settle_takes_it(tmp_path):
    case = fe_nlac.read_case(ROOT / "demos/sessile.toml")
    default, chosen = (
        fe_nlac.settle(case.updated({"solver.kind": kind}), tmp_path / kind, quiet=True)
        for kind in ("iterative", "assembled")
    )
    assert chosen.diagnostics["energy"][-1] == pytest.approx(
        default.diagnostics["energy"][-1], 1e-9, 0
    )


@pytest.mark.parametrize(
    ("first", "then"), [("iterative", "assembled"), ("assembled", "iterative")]
)
def test_phases_go_on_under_another_solver(tmp_path, first, then):
    box, angle = {"size": [2.6, 0.9], "cells": [78, 27]}, "100 + 2 * x"
    wide = PAIR.updated(
        {"domain": box, "boundary.ymin.contact_angle.wax": angle, "time.end": 0.016}
    )
    with pytest.raises(fe_nlac.StoppedError):
        fe_nlac.run(wide.updated({"solver.kind": first}), tmp_path, quiet=True, wall_time=1e-9)
    result = fe_nlac.run(wide.updated({"solver.kind": then}), tmp_path, quiet=True, resume=True)
    expected = by("iterative", wide)[1]["energy"]
    assert result.diagnostics["energy"] == pytest.approx(expected, rel=1e-7)


def test_the_grid_refuses_it():
    with pytest.raises(fe_nlac.InputError, match=r'"assembled".*has no forms'):
        lopsided(space="fd", solver__kind="assembled")


def test_the_edited_form_turns_the_drops_on_two_ranks(tmp_path):
    done = call(own_form.__file__, program="python", ranks=2, cwd=tmp_path)
    assert (done.returncode, "warning: " in done.stderr.replace("warning: pyvista", "")) == (
        0,
        False,
    )
    start, drops = (fe_nlac.drops(tmp_path / "runs/own_form", times=[t]) for t in (0, np.pi / 2))
    # Central differences carry a tanh profile too slowly, by the share (h/w)²/30.
    turned = np.array([0.5, -0.4]) * np.exp(0.5j * np.pi * (1 - (2 / 120 / 0.025) ** 2 / 30))
    assert drops["x"] + 1j * drops["y"] == pytest.approx(turned, abs=0.005)
    assert drops["held"] == pytest.approx(start["held"], rel=1e-10)


@pytest.mark.parametrize(
    ("term", "phrase"),
    [
        (lambda k, d, v: d * v * ufl.ds(1), "over the tag 1, which no exterior facet has"),
        (lambda k, d, v: d * k.dx, "no test function"),
        (lambda k, d, v: d**2 * v * k.dx, "must be linear"),
        (lambda k, d, v: d * v * ufl.dS, "must be restricted.*correct the form"),
    ],
)
def test_a_mistake_in_an_edited_form_is_named(monkeypatch, term, phrase):
    by("assembled", case := lopsided("eq", "none", time__end=0.02))
    cached, usual = set(form_compiler._cache().glob("*.so")), one_field.crank_nicolson
    monkeypatch.setattr(one_field, "crank_nicolson", lambda *given: usual(*given) + term(*given))
    with pytest.raises(fe_nlac.InputError, match=phrase):
        by("assembled", case)
    assert cached <= set(form_compiler._cache().glob("*.so"))

"""Order 2 in time and in space, toward the solution of a separate, spectral solver."""

import functools

import basix
import numpy as np
import pytest
from common import (
    LOPSIDED,
    QUADRATURES,
    SCHEMES,
    SPACES,
    every_scheme,
    in_pairs,
    lopsided,
    simulate,
    values,
)
from scipy.fft import dctn, idctn
from scipy.integrate import solve_ivp

import fe_nlac

MODES = 48
LX, LY = LOPSIDED.domain.size


@functools.cache
def spectral_coefficients(constraint):
    """The cosine series of φ at the end, from the model's own equation."""
    model, k = LOPSIDED.model, np.arange(MODES)
    u, v = np.meshgrid(*[np.pi * (k + 0.5) / MODES] * 2, indexing="ij")
    start = 0.38 + 0.25 * np.cos(u) + 0.15 * np.cos(2 * u) * np.cos(v) - 0.1 * np.cos(v)
    eigenvalues = (np.pi * k[:, None] / LX) ** 2 + (np.pi * k / LY) ** 2

    def rate(_, flat):
        phi = flat.reshape(start.shape)
        mu = model.gamma1 * idctn(eigenvalues * dctn(phi))
        mu += 2 * model.gamma2 * phi * (1 - phi) * (1 - 2 * phi)
        if constraint == "penalty":
            mu += model.eta * LX * LY * (phi - start).mean()
        if constraint == "lagrange":
            mu -= mu.mean()
        return -model.mobility * mu.ravel()

    end = solve_ivp(rate, (0, LOPSIDED.time.end), start.ravel(), "DOP853", rtol=1e-11, atol=1e-12)
    coefficients = dctn(end.y[:, -1].reshape(start.shape)) / MODES**2
    coefficients[0] /= 2
    coefficients[:, 0] /= 2
    return coefficients


def l2_error(phi, constraint):
    """By a Gauss rule inside each cell, so that the field between the nodes counts."""
    space = phi.function_space
    points, weights = basix.make_quadrature(space.mesh.basix_cell(), 5)
    basis = space.element.basix_element.tabulate(0, points)[0, :, :, 0]
    nodal = phi.x.array, *space.tabulate_dof_coordinates().T[:2]
    field, x, y = (array[space.dofmap.list] @ basis.T for array in nodal)
    waves = np.pi * np.arange(MODES)
    along_x, along_y = np.cos(x[..., None] * waves / LX), np.cos(y[..., None] * waves / LY)
    exact = ((along_x @ spectral_coefficients(constraint)) * along_y).sum(axis=-1)
    return np.sqrt(((field - exact) ** 2 @ weights).mean() / weights.sum())


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


@in_pairs(method__constraint=SCHEMES, space=SPACES, uneven=[False, True])
def test_second_order_in_time(method, constraint, space, uneven):
    fields = []
    for step in 0.01 / 2 ** np.arange(4):
        # Snapshots that make the steps alternate between two lengths.
        pairs = np.arange(0, 0.2 - step / 2, 1.25 * step)
        times = [*pairs, *(pairs + 0.3 * step)] if uneven else []
        case = lopsided(method, constraint, space, time__step=step, output__times=times)
        fields.append(values(simulate(case)[0]))
    differences = np.linalg.norm(np.diff(fields, axis=0), axis=1)
    assert orders(differences) == pytest.approx(2, abs=0.1)


@in_pairs(method__constraint=SCHEMES, quadrature=QUADRATURES, cell=["triangle", "quadrilateral"])
def test_second_order_in_space(method, constraint, quadrature, cell):
    errors = []
    for n in 1, 2, 4:
        grid = {"domain__cells": [20 * n, 14 * n], "domain__cell": cell}
        case = lopsided(method, constraint, quadrature, time__step=0.002, **grid)
        errors.append(l2_error(simulate(case)[0], constraint))
    assert orders(errors) == pytest.approx(2, abs=0.1)


@every_scheme
def test_the_grid_has_second_order_in_space(method, constraint):
    errors = []
    for n in 1, 2, 4:
        case = lopsided(method, constraint, "fd", time__step=0.002, domain__cells=[21 * n, 13 * n])
        phi = simulate(case)[0]
        x, y = (np.cos(np.pi * np.outer(np.arange(k) + 0.5, range(MODES)) / k) for k in phi.shape)
        errors.append(np.sqrt(np.mean((phi - x @ spectral_coefficients(constraint) @ y.T) ** 2)))
    assert orders(errors) == pytest.approx(2, abs=0.1)


@every_scheme
def test_the_backends_approach_each_other_at_second_order(tmp_path, method, constraint):
    tables = []
    for n in 1, 2, 4:
        runs = [
            fe_nlac.run(
                lopsided(method, constraint, space, domain__cells=[21 * n, 13 * n]),
                tmp_path / f"{space}{n}",
                quiet=True,
            )
            for space in ("nodal", "fd")
        ]
        tables.append(fe_nlac.compare(*runs))
    for name in "l2", "energy_gap":
        assert orders([table[name][-1] for table in tables]) == pytest.approx(2, abs=0.1)

"""Reading and validating a case, and the start that it describes."""

import numpy as np
import pytest
from common import LOPSIDED, lopsided, write_case

import fe_nlac
from fe_nlac.case.defaults import with_defaults
from fe_nlac.case.files import parse_change, to_toml
from fe_nlac.initial.given_field import added_noise, given_field

BOUNDS = np.array([[0, 0, 0], [1.3, 0.9, 0]])
POINTS = np.stack(np.meshgrid(np.linspace(0, 1.3, 131), np.linspace(0, 0.9, 91), 0), -1).reshape(
    -1, 3
)


@pytest.mark.parametrize(
    ("setting", "phrase"),
    [
        ("model.gama1=1", "model.gama1 is not a known key. Did you mean model.gamma1?"),
        ("modle.gamma1=1", "Did you mean model?"),
        ("model.c0=1", "Did you mean scheme.c0?"),
        ("time.dt=1", "Did you mean time.step?"),
        ("model.friction=1", "known key. Those known there are: tension"),
        ("time.stop=1", "Did you mean time.step? Those known there are: end, step"),
        ("time.tol=1", "Did you mean time.tolerance?"),
        ("time.qqq=1", "Those known there are: end, step"),
        ("initial.drops=[{centre=[0,0], radius=1}]", "Did you mean initial.drops.center?"),
        ("model.gamma1=wide", 'model.gamma1 must be a number, not "wide"'),
        ("model.gamma1=true", "model.gamma1 must be a number"),
        ("model.gamma2=-1", "model.gamma2 must be greater than 0, not -1"),
        ("model.gamma2=nan", "model.gamma2 must be"),
        ("time.end=inf", "time.end must be finite"),
        ("time.step=0", "time.step must be greater than 0"),
        ("time.step=1e-20", "time.step = 1e-20 would take"),
        ("model.constraint=fixed", "must be 'none', 'penalty', 'lagrange', 'drops' or 'trapped'"),
        ("model=3", "model must be a table"),
        ("model.gamma1.x=3", "gamma1 is not a table"),
        ("domain.cells=64", "domain.cells must be a list"),
        ("domain.cells=[8, 2.5]", "domain.cells[1] must be a whole number"),
        ("domain.cells=[8, 0]", "domain.cells[1] must be at least 1"),
        ("domain.cells=[8]", "Give one for each axis"),
        ("domain.size=[1e200, 1e200]", "domain.size"),
        ("domain.origin=[1e15, 0]", "domain.origin is so far"),
        ("initial.drops=[]", "initial.drops must have 1 or more"),
        ("initial.drops=[{center=[0], radius=1}]", "initial.drops[0].center has 1 coordinates"),
        ("initial.expression=[1]", "initial.expression must be a finite number or an expression"),
        ("initial.expression=0.5 *", "initial.expression does not parse"),
        ("initial.noise=-1", "initial.noise must be at least 0"),
        ("output.times=[-1]", "output.times[0] must be at least 0"),
        ("output={times=[0.1], every=0.1}", "not both"),
        ("output.every=1e-12", "output.every asks for more than"),
        ("scheme.c0=4.9", "greater than 27 γ₂ |Ω| / 16 = 4.93594"),
        ("scheme={method='eq', c0=4.21875}", "greater than 27 γ₂ / 16 = 4.21875"),
        ("solver.rtol=2", "solver.rtol must be at most 0.1"),
        ("solver.petsc={a=[1]}", "solver.petsc.a must be a string"),
        ("time.tolerance=0.5", "time.tolerance must be at most 0.1"),
        ("space.degree=5", "space.degree must be at most 4"),
        ("space={degree=2, quadrature='nodal'}", 'Use "gauss", or quadrilaterals'),
        ("domain.refine=1", "domain.refine is for a mesh file"),
        ("domain={mesh='a.msh', periodic=['x']}", "domain.periodic is for a box"),
        ("domain={size=[1], cells=[2], periodic=['x']}", "3 or more along a periodic axis"),
        ("domain.cell=hexahedron", "Use triangle or quadrilateral"),
        ("domain.size=[1, 1, 1, 1]", "domain.size must have 3 entries at most"),
        ("space={backend='fd', degree=2}", "space.degree = 2 does not work with space.backend"),
        ("space={backend='fd', quadrature='gauss'}", '"gauss" does not work with space.backend'),
        ("time.end", "KEY=VALUE"),
    ],
)
def test_a_mistake_names_its_key_and_cure(setting, phrase):
    with pytest.raises(fe_nlac.InputError) as caught:
        LOPSIDED.updated(dict([parse_change(setting)]))
    assert phrase in str(caught.value)


def test_a_files_mistakes_come_together(tmp_path):
    (tmp_path / "a.toml").write_text("[model]\ngamma1 = 0\n[initial]\n[time]\nend = 1\nstpe = 1\n")
    with pytest.raises(fe_nlac.InputError) as caught:
        fe_nlac.read_case(tmp_path / "a.toml")
    for key in "a.toml", "gamma1", "gamma2 is missing", "domain.size", "initial.drops", "stpe":
        assert key in str(caught.value)


def test_parts_built_in_python_are_checked_and_frozen():
    with pytest.raises(fe_nlac.InputError, match=r"model\.gamma1 must be greater than 0"):
        fe_nlac.Model(gamma1=-1, gamma2=1)
    with pytest.raises(ValueError, match="frozen"):
        LOPSIDED.model.gamma1 = 2


@pytest.mark.parametrize(
    ("content", "phrase"),
    [(b"[model]\ngamma1 = 0,02", "line 2"), (b"\n\na = '\xe9'", "line 3 is not UTF-8")],
)
def test_an_unreadable_file_names_the_line(tmp_path, content, phrase):
    (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(fe_nlac.InputError, match=phrase):
        fe_nlac.read_case(tmp_path / "a.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    (tmp_path / "a.toml").write_text(to_toml(LOPSIDED), encoding, newline="\r\n")
    assert fe_nlac.read_case(tmp_path / "a.toml") == LOPSIDED


@pytest.mark.parametrize(("method", "c0"), [("eq", 250), ("sav", 250 * 1.17)])
def test_defaults_scale_with_the_problem_and_read_back(tmp_path, method, c0):
    case = with_defaults(lopsided(method, model__eta=None), 1.17)
    assert (case.scheme.c0, case.model.eta) == pytest.approx((c0, 250 / 1.17))
    assert fe_nlac.read_case(write_case(tmp_path / "a.toml", case)) == case


def test_changing_one_of_two_alternatives_drops_the_other():
    case = lopsided(output__times=[0.1]).updated({"output.every": 0.05})
    assert (case.output.times, case.output.every) == (None, 0.05)


def test_drops_have_the_equilibrium_profile_and_do_not_add_up():
    drops = [{"center": [0.4, 0.4], "radius": 0.3}, {"center": [0.6, 0.4], "radius": 0.3}]
    phi = given_field(lopsided(initial__drops=drops), POINTS, BOUNDS)
    left = POINTS[:, 0] <= 0.5
    depth = 0.3 - np.hypot(*(POINTS[left, :2] - 0.4).T)
    assert phi[left] == pytest.approx(0.5 + 0.5 * np.tanh(depth / (2 * np.sqrt(0.03 / 5))))
    assert 0 <= phi.min() < phi.max() <= 1


def noisy(points=POINTS, seed=3):
    case = lopsided(initial__expression=0.5, initial__noise=0.1, initial__seed=seed)
    return added_noise(case, points, BOUNDS)


def test_noise_is_uniform_and_uncorrelated():
    values = noisy()
    counts, _ = np.histogram(values, 10, (-0.1, 0.1))
    assert counts.sum() == values.size
    assert counts == pytest.approx(values.size / 10, rel=0.1)
    for other in np.roll(values, 1), np.roll(values, 131), noisy(seed=4):
        assert abs(np.corrcoef(values, other)[0, 1]) < 0.03


def test_noise_follows_the_position_through_reordering_and_round_off():
    assert np.array_equal(noisy(POINTS[::-7] * (1 + 2e-16) - 1e-17), noisy()[::-7])


def test_the_start_sees_the_walls_exactly():
    case = lopsided(domain__cells=[37, 35], initial__expression="sqrt(x * (1.3 - x) * (0.9 - y))")
    assert fe_nlac.Simulation(case).diagnostics.phi_min == 0

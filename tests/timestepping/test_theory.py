"""Quick forms of `make validate`: exact solutions, and the theory of sharp interfaces."""

import interfaces
import manufactured
import pytest

both_backends = pytest.mark.parametrize("backend", interfaces.BACKENDS)
pytestmark = pytest.mark.filterwarnings("ignore:The interface has only")


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_the_order_of_each_degree(cell, degree):
    errors = manufactured.smooth_errors(cell, degree, [6, 12])
    assert manufactured.orders(errors) == pytest.approx([degree + 1], abs=0.1)


@both_backends
def test_pfhub_7a_has_order_two(backend):
    case = manufactured.PFHUB_7A.updated({"space.backend": backend, "time.end": 0.4})
    in_space = manufactured.errors_in_space(case.updated({"time.step": 0.02}), [200, 400])
    in_time = manufactured.differences_in_time(case, [0.04, 0.02, 0.01])
    assert [*map(manufactured.orders, (in_space, in_time))] == [pytest.approx([2], abs=0.1)] * 2


@both_backends
def test_pfhub_8a_has_its_critical_radius(backend):
    (_, small), (start, large) = (interfaces.nucleus(backend, r, 200, 0.25) for r in (4.8, 5.2))
    assert abs(small) < 1e-6
    assert large > 4 * start


@both_backends
@pytest.mark.parametrize(("method", "angle"), [("sav", 45), ("sav", 90), ("eq", 135)])
@pytest.mark.sampled(3)
def test_a_drop_settles_at_its_contact_angle(backend, method, angle):
    found, low, high = interfaces.settled_drop(backend, angle, 0.02, method, pace=0.2)
    assert found == pytest.approx(angle, abs=2)
    assert -0.1 < low < high < 1.1


@both_backends
def test_a_free_sphere_shrinks_at_the_rate_of_theory(backend):
    assert interfaces.shrinking_rate(backend, 3, 0.025) == pytest.approx(1, abs=0.04)


@both_backends
def test_the_smaller_of_two_circles_vanishes_when_a_separate_solver_says(backend):
    assert interfaces.vanishing_time(backend, 0.008) == pytest.approx(0.0109, rel=0.02)


@both_backends
@pytest.mark.parametrize(("angle", "phase"), [(150, 1.01), (30, -0.01)])
def test_a_sharp_corner_does_not_run_away(backend, angle, phase):
    """The wall's pull is at most that at 0.1 beyond a well, which two walls magnify by under 2."""
    case = interfaces.case_of(
        *(backend, 0.02, [0.2, 0.2], 2),
        **{"end": 0.04, "pace": 0.1, "constraint": "none"},
        boundary={"all": {"contact_angle": angle}},
        initial={"expression": phase},
    )
    end = manufactured.ended(case).diagnostics
    assert -0.2 < end.phi_min < end.phi_max < 1.2

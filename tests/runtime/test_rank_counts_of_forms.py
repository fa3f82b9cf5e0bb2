"""The solvers of the UFL forms give the same numbers on any rank count."""

import pytest
from rank_cases import (
    ASSEMBLED,
    BY_FORMS,
    CASES,
    RANK_COUNTS,
    assert_as_on_one_rank,
    run_on_all_counts,
)

import fe_nlac


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    return run_on_all_counts("by_forms", tmp_path_factory)


@pytest.mark.parametrize("name", BY_FORMS)
def test_the_rank_count_does_not_matter(folders, name):
    assert_as_on_one_rank(folders, name)


@pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning")
@pytest.mark.parametrize("name", ASSEMBLED)
def test_assembled_equals_direct_on_any_rank_count(folders, tmp_path, name):
    plain = fe_nlac.run(CASES[name].updated({"solver.kind": "direct"}), tmp_path, quiet=True)
    for ranks in RANK_COUNTS[name]:
        result = fe_nlac.load(folders[ranks] / name)
        assert abs(result.snapshot(0.2)["phi"] - plain.snapshot(0.2)["phi"]).max() < 1e-8
        for column in "energy", "multiplier":
            assert result.diagnostics[column] == pytest.approx(
                plain.diagnostics[column], 1e-8, 1e-8
            )
        assert result.diagnostics["volume"] == pytest.approx(plain.diagnostics["volume"], rel=1e-10)

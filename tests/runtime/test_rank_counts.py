"""The default solver gives the same numbers on any rank count."""

import pytest
from rank_cases import ON_ARRAYS, assert_as_on_one_rank, run_on_all_counts

import fe_nlac


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    return run_on_all_counts("on_arrays", tmp_path_factory)


@pytest.mark.parametrize("name", ON_ARRAYS)
def test_the_rank_count_does_not_matter(folders, name):
    assert_as_on_one_rank(folders, name)


@pytest.mark.parametrize("name", ["each-drop", "each-drop-in-a-scan"])
def test_all_rank_counts_find_the_same_drops(folders, name):
    alone, *shared = (fe_nlac.drops(folder / name, times=[0.2]) for folder in folders.values())
    assert len(alone["drop"]) > 2
    for table in shared:
        for column in "held", "pressure":
            assert table[column] == pytest.approx(alone[column], rel=1e-6, nan_ok=True)


def test_each_rank_with_cells_writes_its_own_piece(folders):
    assert len(list(folders[3].glob("multigrid/snapshots/000001_*.vtu"))) == 3
    assert len(list(folders[3].glob("one-cell-sav-nodal-iterative/snapshots/000001_*.vtu"))) == 1

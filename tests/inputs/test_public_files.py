"""Other people's meshes and scans, which are not part of the project."""

import numpy as np
import pytest
from common import QUADRATURES, assert_invariants, job, lopsided
from meshing import measured
from mpi_jobs import public_rows
from rank_cases import SHARED

import fe_nlac

pytestmark = [
    pytest.mark.skipif(not SHARED.is_dir(), reason="the folder ../shared is absent"),
    pytest.mark.filterwarnings("ignore:The interface has only"),
]


@pytest.mark.slow
def test_each_mesh_has_its_measure_on_one_and_two_ranks(tmp_path):
    for ranks in 1, 2:
        job("public_meshes", tmp_path / str(ranks), ranks)
    for path, row in public_rows():
        runs = [fe_nlac.load(tmp_path / n / rule / path.name) for rule in QUADRATURES for n in "12"]
        # One index measures the curved cells, and the other only their chords.
        listed = pytest.approx(float(row["measure"]), rel=2e-7 if "public" in path.parts else 2e-3)
        for one, two in runs[:2], runs[2:]:
            assert one.info["measure"] == listed, path
            assert two.info["measure"] == pytest.approx(runs[2].info["measure"], rel=1e-6), path
            assert abs(one.snapshot(0.2)["phi"] - two.snapshot(0.2)["phi"]).max() < 1e-7
            assert_invariants(two.diagnostics, "lagrange")


@pytest.mark.parametrize(
    ("name", "wall"),
    [("ferrite_compact_tension.inp", "Hole"), ("ferrite_compact_tension.inp", "Symmetry")],
)
def test_the_sets_of_abaqus_cae_are_walls(name, wall):
    path = SHARED / "public" / name
    assert 0 < measured(path, wall)[1] < measured(path, "all")[1] / 3


def test_a_segmented_scan():
    import tifffile

    path = SHARED / "public/taufactor_electrode.tiff"
    box = {"domain__size": [1, 1, 1], "domain__cells": [256, 256, 2]}
    with fe_nlac.Simulation(
        lopsided(space="fd", initial={"image": path, "label": 0}, **box)
    ) as run:
        expected = (tifffile.imread(path)[63:65, ::-1] == 0).mean(axis=0).T
        assert np.allclose(run.phi[..., 0], expected)

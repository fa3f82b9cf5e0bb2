"""Jobs that are killed at any moment lose nothing."""

from pathlib import Path

import kills
import pytest


@pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="needs /proc")
@pytest.mark.parametrize(
    "seed", [0, 1, 2, 3, 4, 7], ids=lambda seed: ", ".join(kills.variant_and_moment(seed))
)
@pytest.mark.sampled(3)
def test_a_killed_run_resumes_on_another_rank_count(tmp_path, seed):
    assert kills.trial(seed, tmp_path) < 1e-7

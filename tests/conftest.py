import gc
import os
import zlib
from pathlib import Path

import pytest
from hypothesis import settings

# The tests start more ranks than there are cores. MPICH's would otherwise spin while they wait.
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "10")
# Open MPI would refuse them, and would refuse root.
os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
for name in "MCA_rmaps_base_oversubscribe", "ALLOW_RUN_AS_ROOT", "ALLOW_RUN_AS_ROOT_CONFIRM":
    os.environ.setdefault(f"OMPI_{name}", "1")
# On a machine with no network, it would complain of that on standard error.
os.environ.setdefault("OMPI_MCA_btl", "^tcp")
# The idle threads of BLAS would spin too, on a core that another test needs.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("LP_NUM_THREADS", "0")  # So would those of Mesa's software renderer.
# The tests compile hundreds of forms for small meshes, where full optimisation is wasted.
os.environ["XDG_CONFIG_HOME"] = str(Path(__file__).parent / "support/config")

pytest.register_assert_rewrite("common", "resuming")

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run what is marked slow or sampled")


def pytest_collection_modifyitems(config, items):
    """Leave out the slow tests, and all but a fixed sample of the cases of the sampled ones."""
    if config.getoption("--all"):
        return
    by_test, left_out = {}, [item for item in items if item.get_closest_marker("slow")]
    for item in items:
        if mark := item.get_closest_marker("sampled"):
            by_test.setdefault((item.path, item.originalname, *mark.args), []).append(item)
    for (*_, count), cases in by_test.items():
        left_out += sorted(cases, key=lambda item: zlib.crc32(item.name.encode()))[count:]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]


def pytest_collection_finish():
    """Spare the garbage collector the libraries' million objects, as the command does."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture
def sample(tmp_path_factory):
    """A function that gives one of the small results of `exported.CASES`, run once."""
    from exported import result_of

    return lambda name: result_of(name, tmp_path_factory)

"""The finite-element backend: the only part that imports DOLFINx and PETSc."""

from fe_nlac.errors import InputError
from fe_nlac.runtime import caches, launcher

_HOW_TO_GET_IT = (
    "On x86-64 Linux with Python 3.12 or later, install fe-nlac with its `fenicsx` extra: "
    'in a clone, `make setup` or `pip install ".[fenicsx]"`. Elsewhere use conda '
    "(`conda install -c conda-forge fenics-dolfinx=0.11 mpich`) "
    "or the Docker image dolfinx/dolfinx:v0.11.0. "
    "A box also runs without DOLFINx, with --set space.backend=fd."
)

caches.do_without_a_home()
try:
    from mpi4py import MPI  # noqa: F401

    import dolfinx
    import petsc4py.PETSc  # noqa: F401
except (ImportError, RuntimeError) as error:
    _cause = str(error).partition("\n")[0]
    raise InputError(
        f'space.backend = "fem" needs DOLFINx 0.11, which did not load ({_cause}). {_HOW_TO_GET_IT}'
    ) from None

if tuple(int(part) for part in dolfinx.__version__.split(".")[:2]) < (0, 11):
    raise InputError(
        f'space.backend = "fem" needs DOLFINx 0.11, not {dolfinx.__version__}, which Python finds '
        f"in {dolfinx.__path__[0]}. If PYTHONPATH leads there, unset it. {_HOW_TO_GET_IT}"
    )

if dolfinx.default_scalar_type.__name__ != "float64":
    raise InputError(
        f'space.backend = "fem" needs real scalars in double precision, and this DOLFINx has '
        f"{dolfinx.default_scalar_type.__name__}. In the Docker image, run `source "
        "dolfinx-real-mode`. With conda, install `petsc=*=real*`."
    )

launcher.take_back_signals()

"""Volume-conserving Allen–Cahn phase fields, by linear energy-stable schemes.

The names here are the public interface. Every module below this one is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fe_nlac.version import __version__ as __version__

if TYPE_CHECKING:
    from fe_nlac.analysis.comparison import compare as compare
    from fe_nlac.analysis.drops import drops as drops
    from fe_nlac.analysis.shape import shape as shape
    from fe_nlac.analysis.table import Table as Table
    from fe_nlac.case.domain import Domain as Domain
    from fe_nlac.case.files import read_case as read_case
    from fe_nlac.case.model import Model as Model
    from fe_nlac.case.schema import Case as Case
    from fe_nlac.case.sections import Boundary as Boundary
    from fe_nlac.case.sections import Drop as Drop
    from fe_nlac.case.sections import Initial as Initial
    from fe_nlac.case.sections import Output as Output
    from fe_nlac.case.sections import Phase as Phase
    from fe_nlac.case.sections import Scheme as Scheme
    from fe_nlac.case.sections import Solver as Solver
    from fe_nlac.case.sections import Space as Space
    from fe_nlac.case.sections import Time as Time
    from fe_nlac.case.solids import Solid as Solid
    from fe_nlac.discrete.records import Diagnostics as Diagnostics
    from fe_nlac.errors import CaseWarning as CaseWarning
    from fe_nlac.errors import InputError as InputError
    from fe_nlac.errors import RunError as RunError
    from fe_nlac.errors import StoppedError as StoppedError
    from fe_nlac.exporting.export import export as export
    from fe_nlac.results.reader import Result as Result
    from fe_nlac.results.reader import load as load
    from fe_nlac.running.run import run as run
    from fe_nlac.running.simulation import Simulation as Simulation
    from fe_nlac.studies.convergence import converge as converge
    from fe_nlac.studies.limits import Limit as Limit
    from fe_nlac.studies.limits import limit as limit
    from fe_nlac.studies.settling import settle as settle
    from fe_nlac.studies.sweeps import sweep as sweep
    from fe_nlac.viz.convergence import plot_convergence as plot_convergence
    from fe_nlac.viz.curves import plot_curves as plot_curves
    from fe_nlac.viz.movies import movie as movie
    from fe_nlac.viz.snapshots import plot_snapshots as plot_snapshots
    from fe_nlac.viz.viewer import view as view

# Names load on first use, so that `fe-nlac --help` waits for no numerical library.
_EXPORTS = {
    "analysis.comparison": "compare",
    "studies.convergence": "converge",
    "analysis.drops": "drops",
    "analysis.shape": "shape",
    "studies.sweeps": "sweep",
    "analysis.table": "Table",
    "case.domain": "Domain",
    "case.solids": "Solid",
    "case.files": "read_case",
    "case.model": "Model",
    "case.schema": "Case",
    "case.sections": "Boundary Drop Initial Output Phase Scheme Solver Space Time",
    "errors": "CaseWarning InputError RunError StoppedError",
    "exporting.export": "export",
    "results.reader": "Result load",
    "running.run": "run",
    "studies.settling": "settle",
    "studies.limits": "Limit limit",
    "running.simulation": "Simulation",
    "discrete.records": "Diagnostics",
    "viz.curves": "plot_curves",
    "viz.movies": "movie",
    "viz.convergence": "plot_convergence",
    "viz.snapshots": "plot_snapshots",
    "viz.viewer": "view",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fe_nlac' has no attribute {name!r}")
    return getattr(import_module(f"fe_nlac.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

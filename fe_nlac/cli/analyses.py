"""The commands that measure results, and those that make a series of them."""

import shlex
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import fe_nlac
from fe_nlac.analysis.table import as_csv
from fe_nlac.case.files import is_a_path_key, parse_change
from fe_nlac.case.schema import Case, is_axisymmetric
from fe_nlac.cli.cases import given_case, job_options
from fe_nlac.errors import InputError, RunError, StoppedError
from fe_nlac.results import atomic_write, layout
from fe_nlac.results.sweeps import first_rows
from fe_nlac.runtime.parallel import is_root_process, print_once
from fe_nlac.studies.sharp_limit import by_quantity

T = TypeVar("T")


def compare(arguments: Namespace) -> None:
    if csv := arguments.csv:
        layout.require_not_ours(csv, "--csv")
    table = fe_nlac.compare(arguments.a, arguments.b)
    print(table)
    if csv:
        table.to_csv(csv)
        print_once(f"Wrote {csv}")


def drops(arguments: Namespace) -> None:
    sys.stdout.write(as_csv(fe_nlac.drops(arguments.folder, times=arguments.times)))


def shape(arguments: Namespace) -> None:
    sys.stdout.write(as_csv(fe_nlac.shape(arguments.folder, times=arguments.times)))


def export(arguments: Namespace) -> None:
    names = "time", "closed", "revolve", "mirror", "phases", "slice_at", "unit"
    options = {name: getattr(arguments, name) for name in names}
    print_once(fe_nlac.export(arguments.folder, arguments.out, **options))


def _varied(study: Callable[..., T], arguments: Namespace) -> tuple[T, Case, str, list[Any]]:
    """Run a study of one key. Also return the case, the key and its values."""
    options, name = job_options(arguments), f"{arguments.case.stem}_{arguments.command}"
    arguments.out = out = arguments.out or Path("runs", name)
    case, (key, values) = given_case(arguments), _over(arguments)
    try:
        return study(case, key, values, out, **options), case, key, values
    except StoppedError as error:
        raise StoppedError(
            f"{error} The finished values are in {out}: go on with --resume."
        ) from None


def limit(arguments: Namespace) -> None:
    found, case, key, ends = _varied(fe_nlac.limit, arguments)
    if is_root_process():
        print(
            f"The equilibrium goes on from {key} = {ends[0]:g} to {ends[1]:g}, with no jump."
            if found.value is None
            else f"The equilibrium ends at {key} = {found.value:.6g}, between {found.low:.6g} and "
            f"{found.high:.6g}. {found.reason}"
        )
    if not arguments.quiet:
        if is_axisymmetric(case):
            print_once("Only axisymmetric disturbances were tested.")
        print_once(
            f"Wrote {arguments.out / layout.LIMIT}. The last equilibrium is {found.last}; draw all "
            f"with: fe-nlac plot {shlex.quote(str(arguments.out))}"
        )


def sweep(arguments: Namespace) -> None:
    (table, case, key, values), out = _varied(fe_nlac.sweep, arguments), arguments.out
    errors = table["error"][first_rows(table["folder"], table["error"])]
    if failed := [(v, error) for v, error in zip(values, errors, strict=True) if error]:
        causes = "".join(f"\n  {key} = {value}: {error}" for value, error in failed)
        print_once(f"{len(failed)} of {len(values)} values failed:{causes}")
    if not arguments.quiet:
        if "stable" in table.columns and is_axisymmetric(case):
            print_once("Only axisymmetric disturbances were tested.")
        print_once(
            f"Wrote {out / layout.SWEEP}; draw it with: fe-nlac plot {shlex.quote(str(out))}"
        )


def _over(arguments: Namespace) -> tuple[str, list[Any]]:
    over, *others = arguments.over
    example = f"--over 'model.volume=[1, {'2, ' * (arguments.command == 'sweep')}3]'"
    if others:
        raise InputError(
            f"A {arguments.command} varies one key, so give --over once. Fix the others with --set."
        )
    key, values = parse_change(over) if "=" in over.strip("= ") else (over, None)
    if not isinstance(values, list):
        raise InputError(
            f"--over {over}: write a key and a list in square brackets, all in quotes, as in "
            f"{example}. In the list, texts take double quotes, and numbers are written as 0.5."
        )
    if is_a_path_key(key.lower()):  # As with --set, a path starts at the case file, or else here.
        beside = (arguments.case.parent / str(value) for value in values)
        values = [str(path) if path.exists() else v for path, v in zip(beside, values, strict=True)]
    return key, values


def converge(arguments: Namespace) -> None:
    out = arguments.out or Path("runs", f"{arguments.case.stem}_{arguments.refine}")
    options = {name: getattr(arguments, name) for name in ("levels", "overwrite", "resume")}
    announce = None if arguments.quiet else print_once
    try:
        table = fe_nlac.converge(
            given_case(arguments), arguments.refine, out, announce=announce, **options
        )
    except StoppedError as error:
        raise StoppedError(f"{error} The runs so far are in {out}: go on with --resume.") from None
    except RunError as error:
        raise RunError(f"{error} The runs so far are kept in {out}.") from None
    if is_root_process():
        print(by_quantity(table) if "width" in table.columns else table)
        table.to_csv(csv := out / "convergence.csv")
        with atomic_write.writing(picture := out / "convergence.png"):
            fe_nlac.plot_convergence(table).savefig(picture)
        if not arguments.quiet:
            print_once(f"Wrote {csv} and {picture}")

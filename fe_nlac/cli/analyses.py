"""The commands that measure results."""

import sys
from argparse import Namespace
from pathlib import Path

import fe_nlac
from fe_nlac.analysis.table import as_csv
from fe_nlac.cli.cases import given_case
from fe_nlac.errors import InputError, RunError
from fe_nlac.results import disk, layout
from fe_nlac.runtime.parallel import leads, say


def compare(arguments: Namespace) -> None:
    csv = arguments.csv
    if csv and csv.resolve() in map(Path.resolve, layout.our_files(csv.parent)):
        raise InputError(f"{csv} is part of a result. Give --csv another name.")
    table = fe_nlac.compare(arguments.a, arguments.b)
    print(table)
    if csv:
        table.to_csv(csv)
        say(f"Wrote {csv}")


def drops(arguments: Namespace) -> None:
    sys.stdout.write(as_csv(fe_nlac.drops(arguments.folder, times=arguments.times)))


def shape(arguments: Namespace) -> None:
    sys.stdout.write(as_csv(fe_nlac.shape(arguments.folder, times=arguments.times)))


def converge(arguments: Namespace) -> None:
    out = arguments.out or Path("runs", f"{arguments.case.stem}_{arguments.refine}")
    options = {"levels": arguments.levels, "overwrite": arguments.overwrite}
    announce = None if arguments.quiet else say
    try:
        table = fe_nlac.converge(
            given_case(arguments), arguments.refine, out, announce=announce, **options
        )
    except RunError as error:
        raise RunError(f"{error} The runs so far are kept in {out}.") from None
    if leads():
        print(table)
        table.to_csv(csv := out / "convergence.csv")
        with disk.writing(picture := out / "convergence.png"):
            fe_nlac.plot_convergence(table).savefig(picture)
        if not arguments.quiet:
            say(f"Wrote {csv} and {picture}")

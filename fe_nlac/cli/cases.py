"""The commands that write, check, run and settle a case."""

import errno
import os
import re
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import fe_nlac
from fe_nlac.case.advice import faster_elements, narrowest_pore
from fe_nlac.case.bundled import bundled_cases, bundled_files
from fe_nlac.case.files import parse_change, read_case
from fe_nlac.case.memory import memory_estimate
from fe_nlac.case.pairs import given_pairs
from fe_nlac.case.schema import Case, is_axisymmetric, time_section
from fe_nlac.errors import InputError, RunError, StoppedError
from fe_nlac.geometry.scans import Scan
from fe_nlac.results import layout
from fe_nlac.results.reader import Result
from fe_nlac.runtime.parallel import is_root_process, print_once, world


def new(arguments: Namespace) -> None:
    cases = bundled_cases()
    name = (arguments.name or "").removesuffix(".toml")
    if name not in cases:
        titles = "".join(
            f"\n  {known:<14}{path.read_text('utf-8').splitlines()[0].lstrip('#')}"
            for known, path in cases.items()
        )
        cause = f"No bundled case is called {name}" if name else "The case's name is missing"
        raise InputError(f"{cause}. Choose one of:{titles}")
    files = bundled_files(cases[name])
    with world().collective_errors():
        if is_root_process():
            try:
                # A mesh that is already there, unchanged, may serve a second case.
                meshes = [path for path in list(files)[1:] if path.is_file()]
                same = [path for path in meshes if path.read_bytes() == files[path]]
                for path in (path for path in files if path.exists() and path not in same):
                    raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path))
                for path, content in files.items():
                    path.write_bytes(content)
            except OSError as error:
                raise InputError(
                    f"{error.filename} was not written: {error.strerror}. Work in another folder."
                ) from None
    case = read_case(cases[name])
    command = f"fe-nlac {'run' if case.time else 'settle'} {name}.toml"
    print_once(f"Wrote {', '.join(map(str, files))}. Run it with: {command}")
    if settings := faster_elements(case):
        print_once(f"It is as accurate and runs sooner with: {settings}")


def schema(_: Namespace) -> None:
    from fe_nlac.case.json_schema import schema_text

    sys.stdout.write(schema_text())


def check(arguments: Namespace) -> None:
    from fe_nlac.running.equilibrium_driver import EquilibriumDriver
    from fe_nlac.running.preflight import steady_case
    from fe_nlac.running.time_driver import TimeDriver

    # Building the loop puts the start and the PETSc options to the test that a run would.
    case = given_case(arguments)
    with (
        TimeDriver.start(case)
        if case.time
        else EquilibriumDriver.start(steady_case(case)) as driver
    ):
        case, start, unknowns = driver.case, driver.diagnostics, driver.space.unknowns
        extent, boundaries = driver.space.extent, driver.space.boundaries()
        spacing, physics = driver.evolution.spacing(), driver.space.physics
        pores = _pores(driver.space.image.scan, narrowest_pore(case)) if driver.space.image else {}
        phases = driver.builder.describe(driver.evolution)
    ranks = world().size
    memory = memory_estimate(case, unknowns, extent.shape, ranks)
    space = f"fem, {extent.shape} of degree {case.space.degree}, {case.space.quadrature} quadrature"
    sides = [f"[{low:.6g}, {high:.6g}]" for low, high in extent.bounds.T if high > low]
    nominal = "" if physics.true_wells else ", of the double well: the potential has no two wells"
    coefficients = physics.answers() if physics.sharpness else vars(case.model)
    facts = {
        "scheme": f"{case.scheme.method}, constraint {case.model.constraint}, "
        f"volume measure {case.model.volume_measure}",
        "backend": space if case.space.backend == "fem" else "fd",
        "bounds": " × ".join(sides) + (", about the y axis" if is_axisymmetric(case) else ""),
        "measure": f"{extent.measure:.6g}",
        **pores,
        **_solids(case),
        **phases,
        "interface": case.space.interface,
        "width": f"{case.model.width:.6g}{nominal}",
        "tension": f"{physics.tension:.6g}{nominal}"
        + ", the greatest" * bool(given_pairs(case, "tension")),
        "coefficients": "gamma1 {gamma1:.6g}, gamma2 {gamma2:.6g}".format_map(coefficients),
        "cells per width": f"{case.model.width / spacing:.3g}",
        "unknowns": f"{unknowns}",
        "memory": f"about {memory / 1e9:.2g} GB on {ranks} rank(s)",
        "boundaries": ", ".join(boundaries) or "none",
        **_steps(case),
        "start": f"volume {start.volume:.6g}, energy {start.energy:.6g}, "
        f"phi from {start.phi_min:.3g} to {start.phi_max:.3g}",
    }
    if settings := faster_elements(case):
        facts["advice"] = f"as accurate, and sooner, with {settings}"
    if is_root_process():
        print("\n".join(f"{name:<17}{fact}" for name, fact in facts.items()))


def _solids(case: Case) -> dict[str, str]:
    if not (case.solids and case.domain and case.domain.size and is_root_process()):
        return {}
    from fe_nlac.geometry.solid_measures import solid_measures
    from fe_nlac.inputs.solids import cut_grid

    each = zip(
        case.solids.items(), *solid_measures(cut_grid(case), is_axisymmetric(case)), strict=True
    )
    return {
        f"solid {number}": f"{name}: volume {volume:.6g}, area {area:.6g}, within the box"
        + (f", free along {' and '.join(solid.free)}" if solid.free else "")
        for number, ((name, solid), volume, area) in enumerate(each, start=1)
    }


def _pores(scan: Scan, least: float) -> dict[str, str]:
    narrow = scan.narrow_share(least, world())
    if not is_root_process():
        return {}
    (pieces, closed), sides = scan.pieces(), scan.sides[: 1 if len({*scan.sides}) == 1 else 3]
    shown = " × ".join(f"{side:.6g}" for side in sides)
    return {
        "voxels": " × ".join(map(str, scan.counts)) + f", of side {shown}",
        "porosity": f"{scan.open.mean():.5f}",
        "pieces": f"{pieces}, of which {closed} closed",
        "narrow": f"{narrow:.1%} of the pore space is narrower than the interface needs",
    }


def _steps(case: Case) -> dict[str, str]:
    from fe_nlac.timestepping.control.schedule import FixedSchedule, snapshot_times

    if (time := case.time) is None:
        return {"steps": f"those of settle, to a residual of {case.solver.residual:g}"}
    return {
        "steps": f"adaptive, to a tolerance of {time.tolerance:g}"
        if time.tolerance
        else f"{FixedSchedule(time, case.output).steps}",
        "snapshots": f"{len(snapshot_times(time, case.output))}",
    }


def run(arguments: Namespace) -> None:
    result = _conducted(fe_nlac.run, arguments)
    if result.info["time"] < time_section(result.case).end:
        print_once(f"The run has {result.info['reason']}.")
    _say_finished(result, arguments)


def settle(arguments: Namespace) -> None:
    result = _conducted(fe_nlac.settle, arguments)
    print_once(f"It has {result.info['reason']}.")
    _say_finished(result, arguments)


def job_options(arguments: Namespace) -> dict[str, Any]:
    options = {name: getattr(arguments, name) for name in ("overwrite", "resume", "quiet")}
    return options | {"wall_time": _seconds(arguments.wall_time)}


def _conducted(job: Callable[..., Result], arguments: Namespace) -> Result:
    options, out = job_options(arguments), arguments.out
    if arguments.resume and layout.read_record(arguments.case):
        arguments.case /= layout.CASE
    # A result's own case resumes in its own folder.
    own = arguments.case.name == layout.CASE and layout.read_record(arguments.case.parent)
    out = out or (arguments.case.parent if own and arguments.resume else None)
    case, arguments.out = given_case(arguments), (out := out or Path("runs", arguments.case.stem))
    try:
        return job(case, out, **options)
    except StoppedError as error:
        raise StoppedError(f"{error} Its checkpoint is in {out}: go on with --resume.") from None
    except RunError as error:
        # A search for free solids' rest has a checkpoint only of its last trial.
        saved = (out / layout.MANIFEST).exists() and not (out / layout.TRIALS).exists()
        cure = ", and --resume goes on from its last checkpoint" if saved else ""
        raise RunError(f"{error} What was written is kept in {out}{cure}.") from None


def _say_finished(result: Result, arguments: Namespace) -> None:
    if not arguments.quiet:
        bodies = result.info.get("bodies")
        work = f"{bodies['trials']} trials" if bodies else f"{result.info['steps']} steps"
        print_once(
            f"Finished {work} in {result.info['timings']['total']:.1f} s. "
            f"The results are in {arguments.out}; draw them with: fe-nlac plot "
            f"{shlex.quote(str(arguments.out))}"
        )


def _seconds(text: str | None) -> float | None:
    if text is None:
        return None
    units, seconds = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}, 0.0
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        seconds = sum(int(n or 0) * units[u] for n, u in zip(clock.groups(), "dhms", strict=True))
    elif plain := re.fullmatch(r"(\d+\.?\d*) ?([smhd]?)", text.lower()):
        seconds = float(plain[1]) * units[plain[2]]
    if not seconds:
        raise InputError(
            f"--wall-time {text} is not a length of time. Write seconds above 0, or as in 45m, "
            "12h, 23:50:00 or 2-12:00:00."
        )
    return seconds


def given_case(arguments: Namespace) -> Case:
    with world().collective_errors():
        return read_case(arguments.case, dict(map(parse_change, arguments.set)))

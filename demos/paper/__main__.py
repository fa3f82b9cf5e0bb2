"""Reproduce the tables and figures of Sun, Jing and Wang's paper, and write one report."""

import argparse
import importlib.util
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import drops
import tables
from plan import HERE, Plan

import fe_nlac


def main() -> None:
    parser = argparse.ArgumentParser(prog="python demos/paper", description=__doc__)
    parser.add_argument("--out", type=Path, help="default: runs/paper, or runs/paper_quick")
    parser.add_argument("--quick", action="store_true", help="shorter runs, in about a minute")
    arguments = parser.parse_args()
    out = arguments.out or Path("runs", "paper_quick" if arguments.quick else "paper")
    backends = ("fd", "fem") if importlib.util.find_spec("dolfinx") else ("fd",)
    plan, began = Plan(out, arguments.quick, backends), time.perf_counter()

    # One run a core, and the longest first, so that the cores finish together.
    jobs = [(drops.run, key) for key in drops.keys(plan)]
    jobs += [(tables.run, key) for key in tables.keys(plan)]
    jobs.sort(key=lambda job: (job[0], job[1][0]) != (drops.run, "fd"))
    allowed = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))
    cores, results = min(len(allowed(0)), len(jobs)), {}
    os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool:
        futures = {pool.submit(function, plan, *key): key for function, key in jobs}
        try:
            for future in as_completed(futures):
                results[futures[future]] = future.result()
                clock = f"{time.perf_counter() - began:5.0f} s"
                print(f"{clock}  {len(results):2}/{len(jobs)}", *futures[future], file=sys.stderr)
        finally:
            pool.shutdown(cancel_futures=True)

    parts = tables.report(plan, results) | drops.report(plan)
    parts["scope"] = plan.scope()
    parts["cost"] = f"{(time.perf_counter() - began) / 60:.1f} minutes on {cores} core(s)"
    parts["verdicts"] = plan.verdicts()
    text = (HERE / "report.template.md").read_text("utf-8").format(**parts)
    (out / "report.md").write_text(text, "utf-8")
    print(f"\n{parts['verdicts']}\n\nThe report is {out / 'report.md'}")
    sys.exit(0 if plan.passed() else "Some checks failed.")


if __name__ == "__main__":
    try:
        main()
    except (fe_nlac.InputError, fe_nlac.RunError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("Interrupted.")

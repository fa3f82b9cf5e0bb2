"""Surface Evolver as a sharp-interface reference for the drops in the .fe files beside this."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

FIGURES = "area", "pressure", "xmax", "ymax", "zmax"
REPORT = "^figures:" + "".join(rf" {figure} (-?\d+\.\d+)" for figure in FIGURES) + "$"


def evolve(name: str, refinements: int | None = None) -> dict[str, float]:
    """The whole drop's figures on the finest mesh. The area is that of the free surface alone."""
    text = Path(__file__).with_name(f"{name}.fe").read_text()
    if refinements:
        text = re.sub(r"(report }) \d+", rf"\1 {refinements}", text)
    return dict(zip(FIGURES, map(float, _last_report(text, REPORT)), strict=True))


def chip_area(gap: float, shift: float) -> float:
    """The free area of the solder of chip.fe, under a chip at that height and shift."""
    text = Path(__file__).with_name("chip.fe").read_text()
    for name, value in ("gap", gap), ("offset", shift):
        text = re.sub(rf"(parameter {name} =).*", rf"\1 {value:.12f}", text)
    return float(_last_report(text, r"^figures: area (\d+\.\d+)$"))


def _last_report(text: str, pattern: str) -> Any:
    program = shutil.which("evolver")
    if program is None:
        raise SystemExit("Surface Evolver is not installed. Get it with: apt install evolver-nox")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "drop.fe").write_text(text)
        # Without -w it would carry on after a fault, and report a surface that has not converged.
        words = [program, "-w", "drop.fe"]
        run = subprocess.run(words, cwd=folder, input="q\nq\n", capture_output=True, text=True)
    reports = re.findall(pattern, run.stdout, re.MULTILINE)
    if run.returncode or not reports:
        ending = run.stdout[-1000:] + run.stderr[-1000:]
        raise RuntimeError(f"Surface Evolver gave no final figures:\n{ending}")
    return reports[-1]

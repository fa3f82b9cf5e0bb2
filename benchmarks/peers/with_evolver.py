"""Surface Evolver as a sharp-interface reference for the drops in the .fe files beside this."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

FIGURES = "area", "pressure", "xmax", "ymax", "zmax"
REPORT = "^figures:" + "".join(rf" {figure} (-?\d+\.\d+)" for figure in FIGURES) + "$"


def evolve(name: str, refinements: int | None = None) -> dict[str, float]:
    """The whole drop's figures on the finest mesh. The area is that of the free surface alone."""
    program = shutil.which("evolver")
    if program is None:
        raise SystemExit("Surface Evolver is not installed. Get it with: apt install evolver-nox")
    data = Path(__file__).with_name(f"{name}.fe")
    text = data.read_text()
    if refinements:
        text = re.sub(r"(report }) \d+", rf"\1 {refinements}", text)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, data.name).write_text(text)
        # Without -w it would carry on after a fault, and report a surface that has not converged.
        words = [program, "-w", data.name]
        run = subprocess.run(words, cwd=folder, input="q\nq\n", capture_output=True, text=True)
    reports = re.findall(REPORT, run.stdout, re.MULTILINE)
    if run.returncode or not reports:
        ending = run.stdout[-1000:] + run.stderr[-1000:]
        raise RuntimeError(f"Surface Evolver gave no final figures for {data.name}:\n{ending}")
    return dict(zip(FIGURES, map(float, reports[-1]), strict=True))

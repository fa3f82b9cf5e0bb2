"""The four drops to t = 8 under each constraint, beside a separate solver's values."""

import csv
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import fe_nlac

HERE = Path(__file__).resolve().parent
CASE = fe_nlac.read_case(HERE.parent / "demos/four_drops.toml")
CONSTRAINTS = "none", "penalty", "lagrange"


def comparisons(result: fe_nlac.Result) -> Iterator[tuple[float, str, float, float]]:
    """Time, quantity, our value and the reference's, at each snapshot after the start."""
    model, columns = result.case.model, result.diagnostics
    volume = columns["volume"]
    penalty = model.eta / 2 * (volume - volume[0]) ** 2 if model.constraint == "penalty" else 0
    ours = {"volume": volume, "free_energy": columns["energy"] - penalty}
    lines = (HERE / "four_drops.csv").read_text("utf-8").splitlines()
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        time = float(row["time"])
        if row["constraint"] == model.constraint and time in result.times[1:]:
            for name, values in ours.items():
                yield time, name, values[columns["time"] == time].item(), float(row[name])


def agrees(ours: float, reference: float) -> bool:
    return abs(ours - reference) <= (1e-3 * reference or 1e-5)


def main() -> None:
    passed = True
    for constraint in CONSTRAINTS:
        with tempfile.TemporaryDirectory() as folder:
            result = fe_nlac.run(CASE.updated({"model.constraint": constraint}), folder, quiet=True)
            columns = result.diagnostics
            energy, volume = columns["modified_energy"], columns["volume"]
            defect = abs(energy[1:] - energy[:-1] + columns["dissipation"][1:]) / energy[:-1]
            print(
                f"{constraint}: {result.info['timings']['total']:.0f} s, "
                f"worst energy identity {defect.max():.1e}, "
                f"volume drift {abs(volume / volume[0] - 1).max():.1e}"
            )
            for time, name, ours, reference in comparisons(result):
                gap = f"{ours / reference - 1:+.4%}" if reference else f"{ours:+.1e} absolutely"
                print(f"  t = {time:<5g}{name:<12}{ours:12.8f}{reference:12.8f}  {gap}")
                passed &= agrees(ours, reference)
    sys.exit(0 if passed else "Some values are more than 0.1% from the reference.")


if __name__ == "__main__":
    main()

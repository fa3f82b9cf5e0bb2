"""The four drops to t = 8 by finite elements, under each constraint, beside a separate solver."""

import sys
import tempfile
from pathlib import Path

import fe_nlac

sys.path.append(str(Path(__file__).resolve().parent.parent / "demos/paper"))

from drops import CASE, CONSTRAINTS, beside_reference


def comparisons(result: fe_nlac.Result) -> list[tuple[float, str, float, float]]:
    """The start is discontinuous, so its energy depends on the discretisation, and is left out."""
    return [row for row in beside_reference(result) if row[0] > 0 and row[1] != "modified_energy"]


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

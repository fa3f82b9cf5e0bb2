"""What the tables and the figures share: the plan of the runs, its checks, and Markdown."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

HERE = Path(__file__).resolve().parent


@dataclass(frozen=True)
class Plan:
    out: Path
    quick: bool
    backends: tuple[str, ...]
    checks: list[tuple[str, float, float]] = field(default_factory=list)
    """Each a name, the worst value measured, and the most that is allowed."""

    def passed(self) -> bool:
        return all(worst <= allowed for _, worst, allowed in self.checks)

    def verdicts(self) -> str:
        rows = [
            [name, f"{worst:.2g}", f"{allowed:g}", "passed" if worst <= allowed else "**FAILED**"]
            for name, worst, allowed in self.checks
        ]
        return markdown(["check", "worst", "allowed", ""], rows)

    def scope(self) -> str:
        quick = (
            " **This is the quick mode:** Table 5.5 takes steps of 0.01, the finite elements stop "
            "after two rows of each table, and the drops stop at t = 0.08."
        )
        alone = " **DOLFINx is not installed, so the finite-element runs are left out.**"
        return quick * self.quick + alone * ("fem" not in self.backends)


def read_rows(name: str) -> list[dict[str, str]]:
    lines = (HERE / name).read_text("utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def markdown(headings: list[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)

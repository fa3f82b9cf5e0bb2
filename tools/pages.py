"""Follows a page of the manual as its reader would."""

import re
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def blocks(page: str, languages: str = "sh|python") -> list[tuple[str, str]]:
    """The language and the text of each in those languages."""
    return re.findall(rf"(?s)```({languages})\n(.*?)```", (ROOT / page).read_text("utf-8"))


def script(steps: list[tuple[str, str]]) -> str:
    """The blocks as one shell script."""
    return "".join(t if kind == "sh" else f"python - <<'END'\n{t}END\n" for kind, t in steps)


def follow(steps: list[tuple[str, str]], folder: Path) -> subprocess.CompletedProcess[str]:
    """In one shell, which starts in a folder that has the project's `.venv`."""
    if not (folder / ".venv").exists():
        (folder / ".venv").symlink_to(ROOT / ".venv")
    words = ["bash", "-ec", script(steps)]
    return subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=600)

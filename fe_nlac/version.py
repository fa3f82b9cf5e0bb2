"""The version of fe-nlac, and the commit that it was built from.

The build loads this file alone, so it imports nothing of the package.
"""

import functools
import re
import subprocess
from contextlib import suppress
from pathlib import Path

__version__ = "0.2.0"

COMMIT_FILE = "COMMIT"
"""The file in a wheel's package folder that names its commit."""


@functools.cache
def commit() -> str | None:
    """The commit of this installation, with "-dirty" if its code had been edited; or None."""
    package = Path(__file__).resolve().parent
    with suppress(OSError):
        return (package / COMMIT_FILE).read_text("utf-8").strip() or None
    return checked_out(package.parent)


def checked_out(root: Path) -> str | None:
    """The commit of the clone at `root`. A repository further up would be the user's own."""
    if not ((root / ".git").exists() and (root / "fe_nlac/version.py").exists()):
        return None
    words = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch", "fe_nlac"]
    with suppress(OSError, subprocess.SubprocessError):
        status = subprocess.run(words, cwd=root, capture_output=True, check=True, timeout=10).stdout
        found = re.search(rb"(?m)^# branch\.oid ([0-9a-f]{40,})$", status)
        return found and found[1].decode() + "-dirty" * bool(re.search(rb"(?m)^[^#\n]", status))
    return _head(root / ".git")


def _head(repository: Path) -> str | None:
    """Read HEAD from the repository's files, for where git cannot run, as in an image's build."""
    with suppress(OSError):
        head = (repository / "HEAD").read_text("utf-8").strip()
        if (branch := head.removeprefix("ref: ")) == head:
            return head
        if (repository / branch).exists():
            return (repository / branch).read_text("utf-8").strip()
        packed = (repository / "packed-refs").read_text("utf-8")
        found = re.search(rf"(?m)^(\w+) {re.escape(branch)}$", packed)
        return found[1] if found else None
    return None

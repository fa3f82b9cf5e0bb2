"""Where compiled code is kept when the home cannot be written."""

import atexit
import functools
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path


def is_writable(folder: Path) -> bool:
    """Make a folder, and tell whether a file can be written in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


@functools.cache
def fallback_cache() -> Path:
    """Return the user's own cache among the temporary files, in which no other user may write."""
    folder = Path(tempfile.gettempdir(), f"fe-nlac-{os.getuid()}")
    with suppress(OSError):
        folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022 and is_writable(folder):
            return folder
    return process_cache()


@functools.cache
def process_cache() -> Path:
    """Return a cache for this process alone, which is removed as it ends."""
    folder = tempfile.mkdtemp(prefix="fe-nlac-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def do_without_a_home() -> None:
    """Give FEniCSx a home for its options, since it fails where it may not look for them."""
    try:
        Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config", "dolfinx").stat()
    except FileNotFoundError:
        pass
    except OSError:
        os.environ["XDG_CONFIG_HOME"] = str(fallback_cache())
    except RuntimeError:
        os.environ["HOME"] = str(fallback_cache())

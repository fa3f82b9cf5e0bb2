"""A lock on a file, which ends with its process, also where the file system's own locks fail.

Some file systems have none, and others lock on one machine alone. So a holder also signs the file
and keeps signing it, and whoever finds a signature watches whether it still changes.
"""

import errno
import fcntl
import itertools
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

_BEAT_SECONDS, _SILENCE_SECONDS = 0.5, 5.0
_MOUNTS = Path("/proc/self/mounts")
_LOCAL_OPTIONS = {"localflock", "nolock", "local_lock=all", "local_lock=flock"}


class FileLock:
    """An exclusive lock on a file."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._held: tuple[int, threading.Thread, threading.Event] | None = None
        self.no_locks = ""
        """The system's reason, if it gave no lock of its own."""

    def take(self, patience: float) -> bool:
        """Take the lock, or return False if another still holds it after so many seconds."""
        began = time.monotonic()
        signatures: dict[bytes, float] = {}
        while self._held is None:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                if is_granted := self._is_granted(descriptor):
                    found = os.pread(descriptor, 400, 0)
                    silence = time.monotonic() - signatures.setdefault(found, time.monotonic())
                    if silence > _SILENCE_SECONDS or not _may_live(found):
                        self._hold(descriptor)
                        continue
            finally:
                if self._held is None:
                    os.close(descriptor)
            is_in_doubt = is_granted and len(signatures) == 1
            if time.monotonic() - began > patience and not is_in_doubt:
                return False
            time.sleep(0.02)
        return True

    def release(self, remove: bool = True) -> None:
        if self._held is not None:
            (descriptor, signer, done), self._held = self._held, None
            done.set()
            signer.join()
            with suppress(OSError):
                os.ftruncate(descriptor, 0)
                if remove:
                    self._path.unlink()
            os.close(descriptor)

    def _is_granted(self, descriptor: int) -> bool:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder may have removed the file since it was opened.
            return os.path.samestat(os.fstat(descriptor), self._path.stat())
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES, errno.ENOENT, errno.ESTALE):
                return False
            self.no_locks = error.strerror or "no reason is given"
            return True

    def _hold(self, descriptor: int) -> None:
        name, beats = f"{socket.gethostname()} {os.getpid()}", itertools.count()
        done = threading.Event()

        def sign() -> None:
            with suppress(OSError):  # A full disk is for the run's own files to report.
                os.pwrite(descriptor, f"{name} {next(beats)}".ljust(300).encode(), 0)

        def keep_signing() -> None:
            while not done.wait(_BEAT_SECONDS):
                sign()

        sign()
        if self.no_locks:  # Of two that sign at once, the later wins.
            time.sleep(0.02)
            if (found := os.pread(descriptor, 400, 0)) and not found.startswith(name.encode()):
                return
        self._held = descriptor, threading.Thread(target=keep_signing, daemon=True), done
        self._held[1].start()


def local_locking(folder: Path) -> str | None:
    """Return the option of a folder's mount by which a lock binds one machine alone, if any."""
    options: list[str] = []
    with suppress(OSError, ValueError):
        rows = [line.split() for line in _MOUNTS.read_text(errors="replace").splitlines()]
        mounts = {Path(row[1].replace("\\040", " ")): row[3] for row in rows}
        above = [place for place in mounts if folder.resolve().is_relative_to(place)]
        options = mounts[max(above, key=lambda place: len(place.parts))].split(",")
    return next((option for option in options if option in _LOCAL_OPTIONS), None)


def _may_live(signature: bytes) -> bool:
    words = signature.decode(errors="replace").split()
    if len(words) != 3 or not words[1].isdecimal():
        return False
    if words[0] == socket.gethostname() and Path("/proc/self").exists():
        try:
            return Path("/proc", words[1], "stat").read_bytes().rpartition(b") ")[2][:1] != b"Z"
        except OSError:
            return False
    return True

"""One service to a data folder."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from faultlocus.errors import InputError

LOCK_WAIT_S = 2.0  # the processes of a killed service take a moment to go
RETRY_S = 0.05


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder and hold it. The kernel lets go when the last process of the service ends, however it ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Locking the folder itself works on a full or read-only disk too.
        descriptor = os.open(folder / "lock", os.O_CREAT) if sys.platform == "win32" else os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{folder}: cannot be the data folder: {error.strerror}") from None
    try:
        deadline_s = time.monotonic() + LOCK_WAIT_S
        while not _try_lock(descriptor):
            if time.monotonic() > deadline_s:
                raise InputError(f"{folder}: another faultlocus service is running on this data folder")
            time.sleep(RETRY_S)
        yield
    finally:
        os.close(descriptor)


def _try_lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True

"""How the service starts processes, and their priority and memory."""

import ctypes
import multiprocessing
import os
import signal
import sys
from contextlib import suppress

WHEN_IDLE = 19  # as a niceness
_PR_SET_PDEATHSIG = 1

# Forked parts share the models that are loaded already, and restart in milliseconds. Only Linux forks safely.
PROCESSES = multiprocessing.get_context("fork") if sys.platform == "linux" else multiprocessing.get_context("spawn")


def die_with_parent() -> None:
    """Have the kernel kill this process when its parent dies. Elsewhere than on Linux, a part notices by itself."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def set_niceness(niceness: int) -> None:
    """A higher priority needs a right that the process may lack. At the lowest, it gives way to any other at once."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.nice(niceness)
    if sys.platform == "linux" and niceness == WHEN_IDLE:
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def release_free_memory() -> None:
    """Call it before a model is factorised for keeps.

    SuperLU reserves many times the memory that it fills. The rest costs nothing unless it lies on pages that were used.
    """
    if sys.platform == "linux":
        with suppress(AttributeError):  # only the GNU C library has it
            ctypes.CDLL(None).malloc_trim(0)

"""Run each part of the service as a process, restart those that die or freeze, and leave none behind."""

import asyncio
import ctypes
import gc
import logging
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from faultlocus.errors import InputError
from faultlocus.service.logs import log_as

FIRST_RESTART_S = 0.1
SLOWEST_RESTART_S = 10.0
SETTLED_S = 30.0  # a part that has lived this long is no longer failing in a loop
PULSE_S = 0.5
FROZEN_S = 60.0
STOP_LIMIT_S = 5.0
CHECK_S = 0.1
WHEN_IDLE = 19  # as a niceness
_PR_SET_PDEATHSIG = 1

# Forked parts share the models that are loaded already, and restart in milliseconds. Only Linux forks safely.
_PROCESSES = multiprocessing.get_context("fork") if sys.platform == "linux" else multiprocessing.get_context("spawn")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Part:
    name: str
    main: Callable[[int], Awaitable[None]]  # is told how often it has been restarted; runs until cancelled
    stop_order: int = 0
    niceness: int = 0


class _Child:
    def __init__(self, part: Part, log_level: str) -> None:
        self.part, self._log_level = part, log_level
        self.process: BaseProcess | None = None
        self._pulse = _PROCESSES.RawValue(ctypes.c_uint32)
        self._last_pulse, self._still_checks = 0, 0
        self._restarts, self._delay_s, self._started_s, self._due_s = 0, FIRST_RESTART_S, 0.0, 0.0

    def tend(self, complaints: Connection) -> None:
        now_s = time.monotonic()
        if self.process is None:
            if now_s >= self._due_s:
                arguments = (self.part, self._restarts, self._log_level, os.getpid(), self._pulse, complaints)
                self.process = _PROCESSES.Process(target=_live, args=arguments, name=self.part.name)
                self.process.start()
                self._started_s, self._still_checks = now_s, 0
        elif (status := self.process.exitcode) is not None:
            self.process.close()
            self.process = None
            is_looping = now_s - self._started_s < SETTLED_S and status != -getattr(signal, "SIGKILL", 9)
            self._delay_s = min(2 * self._delay_s, SLOWEST_RESTART_S) if is_looping else FIRST_RESTART_S
            self._restarts, self._due_s = self._restarts + 1, now_s + self._delay_s
            log.error("%s ended with status %d; restarting it in %.1f s", self.part.name, status, self._delay_s)
        else:
            # Checks are counted, not timed, so that a suspended machine does not look like a frozen part.
            self._still_checks = self._still_checks + 1 if self._pulse.value == self._last_pulse else 0
            self._last_pulse = self._pulse.value
            if self._still_checks * CHECK_S > FROZEN_S:
                log.error("%s is frozen; killing it", self.part.name)
                self.process.kill()
                self._still_checks = 0


def supervise(parts: Sequence[Part], log_level: str) -> None:
    """Until SIGINT or SIGTERM. Raises the `InputError` of a part that cannot start."""
    stop_requests: list[int] = []
    stop_signals = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(number, lambda number, _: stop_requests.append(number)) for number in stop_signals]
    children = [_Child(part, log_level) for part in parts]
    inbox, complaints = _PROCESSES.Pipe(duplex=False)
    gc.freeze()  # the children then never copy, or pause to scan, the pages that hold the models
    try:
        while not stop_requests:
            for child in children:
                child.tend(complaints)
            if wait([inbox], CHECK_S):
                raise InputError(inbox.recv_bytes().decode())
    finally:
        for order in sorted({part.stop_order for part in parts}):
            _stop([child.process for child in children if child.process and child.part.stop_order == order])
        for number, handler in zip(stop_signals, handlers, strict=True):
            signal.signal(number, handler)


def die_with_parent() -> None:
    """Have the kernel kill this process when its parent dies. Elsewhere than on Linux, `_keep_pulse` notices."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _stop(processes: Sequence[BaseProcess]) -> None:
    for process in processes:
        process.terminate()
    deadline_s = time.monotonic() + STOP_LIMIT_S
    for process in processes:
        process.join(max(deadline_s - time.monotonic(), 0))
        if process.exitcode is None:
            log.error("%s did not stop in time; killing it", process.name)
            process.kill()
            process.join()


def _live(part: Part, restarts: int, log_level: str, parent: int, pulse: ctypes.c_uint32, inbox: Connection) -> None:
    die_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the supervisor sets the order
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    log_as(part.name, log_level)
    log.info("started")
    status = 1
    try:
        _set_niceness(part.niceness)
        _new_loop().run_until_complete(_until_stopped(part.main(restarts), parent, pulse))
        status = 0
    except InputError as error:
        if restarts:
            log.error("%s", error)
        else:
            inbox.send_bytes(str(error).encode(errors="replace"))
            time.sleep(STOP_LIMIT_S)  # the supervisor now stops everything
    except Exception:
        log.exception("failed")
    finally:
        sys.stdout.flush()
        os._exit(status)  # a thread that hangs must not keep the process alive


def _set_niceness(niceness: int) -> None:
    """A higher priority needs a right that the process may lack. At the lowest, it gives way to any other at once."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.nice(niceness)
    if sys.platform == "linux" and niceness == WHEN_IDLE:
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def _new_loop() -> asyncio.AbstractEventLoop:
    if sys.platform == "win32":
        return asyncio.new_event_loop()
    import uvloop

    return uvloop.new_event_loop()


async def _until_stopped(main: Awaitable[None], parent: int, pulse: ctypes.c_uint32) -> None:
    task = asyncio.ensure_future(main)

    def stop() -> None:
        if not task.cancelling():
            task.cancel()

    with suppress(NotImplementedError):
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop)
    pulsing = asyncio.create_task(_keep_pulse(pulse, parent, stop))
    with suppress(asyncio.CancelledError):
        await task
    pulsing.cancel()


async def _keep_pulse(pulse: ctypes.c_uint32, parent: int, stop: Callable[[], None]) -> None:
    while os.getppid() == parent:
        pulse.value += 1
        await asyncio.sleep(PULSE_S)
    stop()

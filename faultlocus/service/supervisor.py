"""Run each part of the service as a process, restart those that die or freeze, and leave none behind."""

import asyncio
import ctypes
import gc
import logging
import os
import pickle
import signal
import socket
import sys
import threading
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from faultlocus.errors import InputError
from faultlocus.service.catalog import Catalog, Reloads
from faultlocus.service.logs import log_as
from faultlocus.service.processes import PROCESSES, die_with_parent, set_niceness
from faultlocus.service.reloading import Reloader

FIRST_RESTART_S = 0.1
SLOWEST_RESTART_S = 10.0
SETTLED_S = 30.0  # a part that has lived this long is no longer failing in a loop
PULSE_S = 0.5
FROZEN_S = 60.0
STOP_LIMIT_S = 5.0
CHECK_S = 0.1
HAND_OVER_S = 0.02  # for which a reload is sent to one part before the others are tended

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Life:
    """What a part starts with."""

    restarts: int
    catalog: Catalog
    reloads: Reloads


@dataclass(frozen=True)
class Part:
    name: str
    main: Callable[[Life], Awaitable[None]]  # runs until cancelled
    stop_order: int = 0
    niceness: int = 0
    needs_models: bool = False


@dataclass(frozen=True)
class _Lines:
    """A part's ties to its supervisor."""

    parent: int
    pulse: ctypes.c_uint32
    complaints: Connection
    reloads: socket.socket


class _Child:
    def __init__(self, part: Part, log_level: str, catalog: Catalog) -> None:
        self.part, self._log_level, self._catalog = part, log_level, catalog
        self._refusal: str | None = None
        self._reloads: socket.socket | None = None
        self._unsent = b""
        self.process: BaseProcess | None = None
        self._pulse = PROCESSES.RawValue(ctypes.c_uint32)
        self._last_pulse, self._still_checks = 0, 0
        self._restarts, self._delay_s, self._started_s, self._due_s = 0, FIRST_RESTART_S, 0.0, 0.0

    def tend(self, complaints: Connection) -> None:
        now_s = time.monotonic()
        if self.process is None:
            if now_s >= self._due_s:
                self._start(complaints)
                self._started_s, self._still_checks = now_s, 0
        elif (status := self.process.exitcode) is not None:
            self.process.close()
            self.process = None
            is_looping = now_s - self._started_s < SETTLED_S and status != -getattr(signal, "SIGKILL", 9)
            self._delay_s = min(2 * self._delay_s, SLOWEST_RESTART_S) if is_looping else FIRST_RESTART_S
            self._restarts, self._due_s = self._restarts + 1, now_s + self._delay_s
            log.error("%s ended with status %d; restarting it in %.1f s", self.part.name, status, self._delay_s)
        else:
            self._hand_over()
            # Checks are counted, not timed, so that a suspended machine does not look like a frozen part.
            self._still_checks = self._still_checks + 1 if self._pulse.value == self._last_pulse else 0
            self._last_pulse = self._pulse.value
            if self._still_checks * CHECK_S > FROZEN_S:
                log.error("%s is frozen; killing it", self.part.name)
                self.process.kill()
                self._still_checks = 0

    def announce(self, outcome: Catalog | str) -> None:
        """Pass on a new catalog, or the reason why the old one stays."""
        if isinstance(outcome, str):
            self._refusal = outcome
        else:
            self._catalog = outcome = outcome if self.part.needs_models else replace(outcome, grids={})
            self._refusal = None
        self._unsent += pickle.dumps(outcome)

    def _start(self, complaints: Connection) -> None:
        if self._reloads:
            self._reloads.close()
        (self._reloads, its_end), self._unsent = socket.socketpair(), b""
        self._reloads.settimeout(HAND_OVER_S)
        with its_end:
            lines = _Lines(os.getpid(), self._pulse, complaints, its_end)
            arguments = (self.part, self._restarts, self._catalog, self._refusal, self._log_level, lines)
            self.process = PROCESSES.Process(target=_live, args=arguments, name=self.part.name)
            self.process.start()

    def _hand_over(self) -> None:
        """A part that is slow to read must not hold up the supervisor."""
        unsent = memoryview(self._unsent)
        with suppress(OSError):
            while unsent and self._reloads:
                unsent = unsent[self._reloads.send(unsent) :]
        self._unsent = bytes(unsent)


def supervise(
    parts: Sequence[Part], log_level: str, catalog: Catalog, load: Callable[[], Catalog] | None = None
) -> None:
    """Until SIGINT or SIGTERM. Raises the `InputError` of a part that cannot start. SIGHUP calls `load`, if given."""
    stop_requests: list[int] = []
    reloader = Reloader(load) if load and hasattr(signal, "SIGHUP") else None
    stop_signals = (signal.SIGINT, signal.SIGTERM)
    handlers = {
        number: signal.signal(number, lambda number, _: stop_requests.append(number)) for number in stop_signals
    }
    if reloader:
        handlers[signal.SIGHUP] = signal.signal(signal.SIGHUP, lambda *_: reloader.request())
    children = [_Child(part, log_level, catalog) for part in parts]
    inbox, complaints = PROCESSES.Pipe(duplex=False)
    gc.freeze()  # the children then never copy, or pause to scan, the pages that hold the models
    try:
        while not stop_requests:
            outcome = reloader.poll() if reloader else None
            for child in children:
                if outcome:
                    child.announce(outcome)
                child.tend(complaints)
            if wait([inbox], CHECK_S):
                raise InputError(inbox.recv_bytes().decode())
    finally:
        if reloader:
            reloader.close()
        for order in sorted({part.stop_order for part in parts}):
            _stop([child.process for child in children if child.process and child.part.stop_order == order])
        for number, handler in handlers.items():
            signal.signal(number, handler)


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


def _live(part: Part, restarts: int, catalog: Catalog, refusal: str | None, log_level: str, lines: _Lines) -> None:
    die_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the supervisor sets the order
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    log_as(part.name, log_level)
    log.info("started")
    status = 1
    try:
        set_niceness(part.niceness)
        loop, life = _new_loop(), Life(restarts, catalog, Reloads(refusal))
        threading.Thread(target=_hear_reloads, args=(lines.reloads, loop, life.reloads), daemon=True).start()
        loop.run_until_complete(_until_stopped(part.main(life), lines.parent, lines.pulse))
        status = 0
    except InputError as error:
        if restarts:
            log.error("%s", error)
        else:
            lines.complaints.send_bytes(str(error).encode(errors="replace"))
            time.sleep(STOP_LIMIT_S)  # the supervisor now stops everything
    except Exception:
        log.exception("failed")
    finally:
        sys.stdout.flush()
        os._exit(status)  # a thread that hangs must not keep the process alive


def _hear_reloads(line: socket.socket, loop: asyncio.AbstractEventLoop, reloads: Reloads) -> None:
    """The pickles come from the supervisor alone, over a socket pair that has no address."""
    with suppress(EOFError, OSError), line.makefile("rb") as stream:
        while True:
            loop.call_soon_threadsafe(reloads.announce, pickle.load(stream))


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

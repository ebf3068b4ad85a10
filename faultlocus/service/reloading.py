"""Load site files and models in a process of their own.

No file can then harm the running service, and the memory that the OpenDSS engine never frees goes with the process.
"""

import logging
import signal
import time
from collections.abc import Callable
from contextlib import closing
from multiprocessing.connection import Connection

from faultlocus.errors import InputError
from faultlocus.service.catalog import Catalog
from faultlocus.service.processes import PROCESSES, die_with_parent, set_niceness

LOAD_LIMIT_S = 600.0
RELOAD_NICENESS = 10

log = logging.getLogger(__name__)


class _Loader:
    def __init__(self, load: Callable[[], Catalog], niceness: int) -> None:
        self._answer, sender = PROCESSES.Pipe(duplex=False)
        with sender:
            self._process = PROCESSES.Process(target=_load, args=(load, niceness, sender), name="loader")
            self._process.start()

    def outcome(self, timeout_s: float | None) -> Catalog | str | None:
        """The catalog, or why there is none; None while it is loading."""
        try:
            outcome: Catalog | str | None = self._answer.recv() if self._answer.poll(timeout_s) else None
        except (EOFError, OSError):
            return "the reader of the network models crashed"
        return outcome

    def close(self) -> None:
        self._answer.close()
        self._process.kill()
        self._process.join()


def load_apart(load: Callable[[], Catalog]) -> Catalog:
    with closing(_Loader(load, niceness=0)) as loader:
        outcome = loader.outcome(None)
    if not isinstance(outcome, Catalog):
        raise InputError(outcome)
    return outcome


class Reloader:
    def __init__(self, load: Callable[[], Catalog]) -> None:
        self._load = load
        self._is_requested = False
        self._loader: _Loader | None = None
        self._deadline_s = 0.0

    def request(self) -> None:
        """A request that comes during a reload leads to another."""
        self._is_requested = True

    def poll(self) -> Catalog | str | None:
        """The new catalog, or why there is none, once a reload has ended."""
        if self._loader is None:
            if self._is_requested:
                self._is_requested, self._deadline_s = False, time.monotonic() + LOAD_LIMIT_S
                self._loader = _Loader(self._load, RELOAD_NICENESS)
            return None
        outcome = self._loader.outcome(0)
        if outcome is None and time.monotonic() < self._deadline_s:
            return None
        self.close()
        if isinstance(outcome, Catalog):
            log.info("reloaded the site files and models")
            return outcome
        cause = outcome or f"the models did not load within {LOAD_LIMIT_S:g} s"
        refusal = f"The reload was refused, and the former site files stay in force: {cause}"
        log.error("%s", refusal)
        return refusal

    def close(self) -> None:
        if self._loader:
            self._loader.close()
            self._loader = None


def _load(load: Callable[[], Catalog], niceness: int, sender: Connection) -> None:
    die_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    set_niceness(niceness)
    try:
        sender.send(load())
    except InputError as error:
        sender.send(str(error))
    except Exception as error:
        log.exception("cannot load the site files")
        sender.send(f"{type(error).__name__}: {error}")

"""Load the site files and models again, in a process of its own, so that no file can harm the running service."""

import logging
import signal
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

from faultlocus.errors import InputError
from faultlocus.service.catalog import Catalog
from faultlocus.service.processes import PROCESSES, die_with_parent, set_niceness

LOAD_LIMIT_S = 600.0
LOADER_NICENESS = 10

log = logging.getLogger(__name__)


class Reloader:
    def __init__(self, load: Callable[[], Catalog]) -> None:
        self._load = load
        self._is_requested = False
        self._loading: tuple[BaseProcess, Connection, float] | None = None  # with its answer, and its deadline

    def request(self) -> None:
        """A request that comes during a reload leads to another."""
        self._is_requested = True

    def poll(self) -> Catalog | str | None:
        """The new catalog, or why there is none, once a reload has ended."""
        if self._loading is None:
            if self._is_requested:
                self._start()
            return None
        _, answer, deadline_s = self._loading
        outcome: Catalog | str = f"the models did not load within {LOAD_LIMIT_S:g} s"
        if answer.poll():
            try:
                outcome = answer.recv()
            except (EOFError, OSError):
                outcome = "the reader of the models crashed"
        elif time.monotonic() < deadline_s:
            return None
        self.close()
        if isinstance(outcome, Catalog):
            log.info("reloaded the site files and models")
            return outcome
        refusal = f"The reload was refused, and the former site files stay in force: {outcome}"
        log.error("%s", refusal)
        return refusal

    def close(self) -> None:
        if self._loading:
            (process, answer, _), self._loading = self._loading, None
            answer.close()
            process.kill()
            process.join()

    def _start(self) -> None:
        self._is_requested = False
        answer, sender = PROCESSES.Pipe(duplex=False)
        with sender:
            process = PROCESSES.Process(target=_load, args=(self._load, sender), name="loader")
            process.start()
        self._loading = process, answer, time.monotonic() + LOAD_LIMIT_S


def _load(load: Callable[[], Catalog], sender: Connection) -> None:
    die_with_parent()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    set_niceness(LOADER_NICENESS)
    try:
        sender.send(load())
    except InputError as error:
        sender.send(str(error))
    except Exception as error:
        log.exception("cannot load the site files")
        sender.send(f"{type(error).__name__}: {error}")

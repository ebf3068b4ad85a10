"""Runs the checks of `faultlocus check` on the live data, for the status."""

import asyncio
import logging
import time
from functools import partial

from faultlocus.algorithms.commissioning.check import Finding, check_data
from faultlocus.grid.site_text import entry_text
from faultlocus.network_state import NetworkState
from faultlocus.phasors import Block
from faultlocus.service.broker import checkpoints, states
from faultlocus.service.broker.connection import Broker
from faultlocus.service.broker.frames import SlotReader
from faultlocus.service.workers.analysts import Analysts
from faultlocus.service.workers.threads import Thread

CHECK_EVERY_S, RETRY_S = 30.0, 2.0
CHECK_DUTY = 0.02
CHECK_SLOTS = 30
STALE_S = 5.0  # allows for the clocks of two machines

log = logging.getLogger(__name__)


class Checker:
    def __init__(self, analysts: Analysts, broker: Broker) -> None:
        self._analysts, self._broker, self._thread = analysts, broker, Thread()
        self.warnings: dict[str, list[str]] = {}  # by site, once it has been checked

    async def keep_checking(self) -> None:
        readers = {name: SlotReader(site) for name, site in self._analysts.sites.items()}
        due_s = dict.fromkeys(readers, 0.0)
        while True:
            await asyncio.sleep(RETRY_S)
            for site in [site for site in readers if due_s[site] <= time.monotonic()]:
                run = await readers[site].latest(self._broker, CHECK_SLOTS)
                is_fresh = run is not None and time.time() - run.aligned_s < STALE_S
                if run is None or not is_fresh or await checkpoints.is_disturbed(self._broker, site):
                    continue
                state = (await states.present(self._broker, [site]))[site]
                if (warnings := await self._thread.run(partial(self._check, site, state, run.block))) is not None:
                    self.warnings[site], due_s[site] = warnings, time.monotonic() + CHECK_EVERY_S
                await self._thread.rest(CHECK_DUTY)

    def _check(self, site: str, state: NetworkState, block: Block) -> list[str] | None:
        try:
            findings = check_data(self._analysts.sites[site], self._analysts.desk(site, state).grid, block)
        except Exception as error:
            log.exception("cannot check the data against the model", extra={"site": site})
            return [f"The data cannot be checked against the model: {error}"]
        # The status tells of absent data and unlocked clocks already, and sooner.
        return (
            None
            if findings is None
            else [_words(each) for each in findings if each.kind not in ("missing", "unlocked")]
        )


def _words(finding: Finding) -> str:
    changes = [
        f" In the site file, make measurements[{number}] {entry_text(entry).removeprefix('- ')}."
        if entry
        else f" In the site file, remove measurements[{number}]."
        for number, entry in finding.changes.items()
    ]
    return "".join([finding.message, *changes])

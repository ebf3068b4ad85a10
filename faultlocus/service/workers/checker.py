"""Runs the checks of `faultlocus check` on the live data, for the status."""

import logging
import math
import time
from functools import partial

from faultlocus.algorithms.commissioning.check import Finding, check_data
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.grid.site_text import entry_text
from faultlocus.network_state import NetworkState
from faultlocus.phasors import Block
from faultlocus.service.broker import checkpoints, states
from faultlocus.service.broker.connection import Broker
from faultlocus.service.workers.analysts import Analysts
from faultlocus.service.workers.threads import Thread

CHECK_EVERY_S = 30.0
RECHECK_S = 5.0  # while there is advice
ADVICE_LASTS_S = 60.0  # if the data is too unsteady for another check
CHECK_DUTY = 0.02
CHECK_SLOTS = 30
STALE_S = 5.0  # allows for the clocks of two machines

log = logging.getLogger(__name__)


class Checker:
    """Its advice holds for one network state and for recent data, and is dropped with either."""

    def __init__(self, analysts: Analysts, broker: Broker, thread: Thread) -> None:
        self._analysts, self._broker, self._thread = analysts, broker, thread
        self.warnings: dict[str, list[str]] = {}  # by site, while its last check holds
        self._checks: dict[str, tuple[float, NetworkState]] = {}  # when that was, and in which state

    async def check_due_sites(self) -> None:
        for site, state in (await states.present(self._broker, list(self._analysts.sites))).items():
            checked_s, checked_state = self._checks.get(site, (-math.inf, state))
            age_s = time.monotonic() - checked_s if state == checked_state else math.inf
            if age_s > ADVICE_LASTS_S:
                self.warnings.pop(site, None)
            if age_s > (RECHECK_S if self.warnings.get(site) else CHECK_EVERY_S) or site not in self.warnings:
                await self._check_site(site)

    async def _check_site(self, site: str) -> None:
        run = await self._analysts.readers[site].latest(self._broker, CHECK_SLOTS)
        if run is None or time.time() - run.aligned_s > STALE_S:
            self.warnings.pop(site, None)
        elif not await checkpoints.is_disturbed(self._broker, site):
            state = (await states.present(self._broker, [site]))[site]
            if (warnings := await self._thread.run(partial(self._check, site, state, run.block))) is not None:
                self.warnings[site], self._checks[site] = warnings, (time.monotonic(), state)
            await self._thread.rest(CHECK_DUTY)

    def _check(self, site: str, state: NetworkState, block: Block) -> list[str] | None:
        try:
            grid, _ = self._analysts.grid_for(site, state)
            if grid and (mismatch := _frequency_mismatch(self._analysts.sites[site], grid, block)):
                return [mismatch]
            findings = check_data(self._analysts.sites[site], grid, block)
        except Exception as error:
            log.exception("cannot check the data against the model", extra={"site": site})
            return [f"The data cannot be checked against the model: {error}"]
        # The status tells of absent data and unlocked clocks already, and sooner.
        return (
            None
            if findings is None
            else [_words(each) for each in findings if each.kind not in ("missing", "unlocked")]
        )


def _frequency_mismatch(site: Site, grid: MeteredNetwork, block: Block) -> str | None:
    data_hz, model_hz = block.timing.nominal_hz, grid.network.nominal_hz
    is_stated_by_model = site.network is not None and site.network.suffix.lower() != ".m"
    if site.nominal_hz or not is_stated_by_model or data_hz == model_hz:
        return None
    return (
        f"The PMUs run at {data_hz:g} Hz, but the model is built at {model_hz:g} Hz. "
        "Give the true frequency as `nominal_hz` in the site file."
    )


def _words(finding: Finding) -> str:
    changes = [
        f" In the site file, make measurements[{number}] {entry_text(entry).removeprefix('- ')}."
        if entry
        else f" In the site file, remove measurements[{number}]."
        for number, entry in finding.changes.items()
    ]
    return "".join([finding.message, *changes])

"""Turns a site's stream of reports into windows around its disturbances."""

from dataclasses import replace

import numpy as np

from faultlocus.algorithms.detection.reclose import RecloseSequence
from faultlocus.algorithms.detection.state_machine import StateMachine
from faultlocus.algorithms.measurement.channels import Layout
from faultlocus.algorithms.measurement.spans import BRIDGE_S, Spans
from faultlocus.algorithms.window import Window
from faultlocus.grid.settings.detection import LONGEST_WINDOW_S
from faultlocus.grid.site import Site
from faultlocus.phasors import Block, Quality

# From inception to the final window, whatever the settings, at ten reports a second or more.
LONGEST_WAIT_S = LONGEST_WINDOW_S + 4 * BRIDGE_S


class Trigger:
    """Gives provisional windows for a disturbance, one of them at its first clean report, and then one final window.

    A window about the data alone comes only as a final one. The windows do not depend on how the reports are cut
    into blocks. Reports in which everything is missing count as not sent, and a gap restarts all learning.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self._recloses = RecloseSequence(Layout.of(site), site.detection)
        self._machine: StateMachine | None = None

    def feed(self, block: Block) -> list[Window]:
        if not np.count_nonzero(block.quality):
            return self._feed_run(block) if len(block) else []
        is_empty = (block.quality & int(Quality.MISSING)).all(axis=1)
        if not np.count_nonzero(is_empty):
            return self._feed_run(block)
        block = replace(
            block, quality=np.where(np.reshape(is_empty, (-1, 1)), np.uint8(Quality.MISSING), block.quality)
        )
        # Each run ends on a report with data, so that a drop-out is treated alike wherever a block ends.
        present = np.flatnonzero(~is_empty)
        bridge, windows = Spans.of(block.timing).bridge, []
        for run in np.split(present, np.flatnonzero(np.diff(present) > bridge + 1) + 1) if len(present) else ():
            windows += self._feed_run(block[int(run[0]) : int(run[-1]) + 1])
        if self._machine and block.next_report - self._machine.buffer.next_report > bridge:
            windows += self.flush()
        return windows

    def flush(self) -> list[Window]:
        """Finish the disturbance under way. Feeding may go on afterwards, as after a gap."""
        machine, self._machine = self._machine, None
        return machine.close() if machine else []

    def _feed_run(self, block: Block) -> list[Window]:
        machine = self._machine
        if machine and block.timing == machine.buffer.timing:
            skipped = block.first_report - machine.buffer.next_report
            if skipped == 0:
                return machine.feed(block)
            if 0 < skipped <= machine.buffer.spans.bridge:
                nothing = np.full((skipped, block.phasors.shape[1]), np.nan, complex)
                return machine.feed(Block.join([Block.of(block.timing, machine.buffer.next_report, nothing), block]))
            if -machine.buffer.spans.memory <= skipped < 0:  # delivered twice
                return machine.feed(block[-skipped:])
        windows = self.flush()
        self._machine = StateMachine(self._site, block.timing, block.first_report, self._recloses)
        return windows + self._machine.feed(block)

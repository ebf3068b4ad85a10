"""Keeps one steady sample of each site an hour, from which `faultlocus calibrate` learns."""

import asyncio
import time

import numpy as np

from faultlocus.algorithms.measurement.channels import Layout
from faultlocus.algorithms.window import Window
from faultlocus.grid.site import Site
from faultlocus.phasors import Block
from faultlocus.service.api.context import Service
from faultlocus.service.api.served_site import ServedSite
from faultlocus.service.archive.records import Sample, StoredWindow
from faultlocus.service.packing import pack_window

SAMPLE_EVERY_S = 3600
RETRY_S = 10.0
MIN_REPORTS = 6
# Half the range of a channel's magnitude, as a share of the largest at its bus or terminal.
MAX_VOLTAGE_RIPPLE, MAX_CURRENT_RIPPLE = 0.01, 0.1
CURRENT_NOISE_SHARE = 0.01  # of the site's largest current: an idle generator's CT reads only noise


async def keep_sampling(service: Service) -> None:
    last_reports: dict[str, int] = {}
    while True:
        await asyncio.sleep(RETRY_S)
        for site in list(service.sites.values()):
            hour = int(time.time() // SAMPLE_EVERY_S)
            if service.ledger.sampled_hours.get(site.name) == hour:
                continue
            block = await service.pipeline.latest(site.name)
            # Redis still holds the last reports of a stream that has stopped.
            if block and last_reports.get(site.name, block.next_report) != block.next_report:
                await _sample(service, site, block, hour)
            if block:
                last_reports[site.name] = block.next_report


async def _sample(service: Service, site: ServedSite, block: Block, hour: int) -> None:
    if is_steady(site.site, block) and not (await service.site_status(site.name)).blind:
        window = Window(block, block.times_s[-1], "final", before=(0, len(block)), during=())
        stored = StoredWindow(pack_window(window), site.window_json)
        service.ledger.add_sample(Sample(site.name, hour, stored, await service.present_state(site)))


def is_steady(site: Site, block: Block) -> bool:
    if len(block) < MIN_REPORTS or block.phasors.shape[1] != len(site.channels) or np.isnan(block.phasors).all():
        return False
    layout, magnitudes = Layout.of(site), np.abs(block.phasors)
    highest, lowest = np.fmax.reduce(magnitudes), np.fmin.reduce(magnitudes)
    level = layout.largest_of_point(highest)
    noise_a = CURRENT_NOISE_SHARE * level[layout.is_current].max(initial=0)
    limit = np.where(layout.is_current, MAX_CURRENT_RIPPLE * level + noise_a, MAX_VOLTAGE_RIPPLE * level)
    return not ((highest - lowest) / 2 > limit).any()

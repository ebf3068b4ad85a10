"""The service's status and readiness, from one look at Redis."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import get_args

from faultlocus.grid.site import Site
from faultlocus.service.broker import answers, queues, roster
from faultlocus.service.broker.answers import SetAside
from faultlocus.service.broker.connection import Broker, BrokerError
from faultlocus.service.broker.eviction import Eviction, eviction_of
from faultlocus.service.broker.queues import COMPARISONS, Backlog
from faultlocus.service.broker.roster import Kind, Report, SiteReport
from faultlocus.service.status import Readiness, SiteStatus, Status, StreamStatus

KINDS: tuple[Kind, ...] = get_args(Kind)
ALARM_HOLD_S = 900  # how long a passing mishap stays among the alarms
SLOW_QUEUE_S = 10.0


@dataclass(frozen=True)
class Health:
    sites: Sequence[Site]
    outage: str | None = None  # why Redis does not answer
    reports: Sequence[Report] = ()
    backlogs: Sequence[Backlog] = ()
    set_aside: SetAside | None = None
    last_streams: Sequence[StreamStatus] = field(default=())  # their counters stand while ingest cannot be heard
    eviction: Eviction | None = None
    refusal: str | None = None  # of the last reload

    def workers(self, kind: Kind) -> list[Report]:
        return [report for report in self.reports if report.kind == kind]

    def site_reports(self, kind: Kind, site: str) -> list[SiteReport]:
        """That of the ingest which publishes the site comes first."""
        reports = [report.sites[site] for report in self.workers(kind) if site in report.sites]
        return sorted(reports, key=lambda report: report.is_standby)

    def streams(self) -> list[StreamStatus]:
        """Of two ingests, the one that has heard a stream for longer speaks for it, so that its counters run on."""
        reported = (stream for report in self.workers("ingest") for stream in report.streams)
        heard = {(s.site, s.name): s for s in sorted(reported, key=lambda s: (s.connected, s.frames, s.discarded))}
        last = {(s.site, s.name): s for s in self.last_streams}
        names = [(site.name, stream.name) for site in self.sites for stream in site.streams]
        return [heard.get(name) or _unheard(*name, last.get(name)) for name in names]

    def site_status(self, site: Site) -> SiteStatus:
        trigger = next(iter(self.site_reports("trigger", site.name)), SiteReport())
        advice = next(iter(self.site_reports("advisor", site.name)), SiteReport())
        warnings = [
            warning for kind in KINDS for each in self.site_reports(kind, site.name) for warning in each.warnings
        ]
        return SiteStatus(
            site=site.name,
            blind=trigger.usable_channels == 0,
            usable_channels=trigger.usable_channels,
            channels=len(site.channels),
            warnings=list(dict.fromkeys(warnings)),
            setting_group=advice.setting_group,
            scenario=advice.scenario,
            switches=trigger.switches,
            gaps=trigger.gaps,
        )

    def status(self) -> Status:
        sites = [self.site_status(site) for site in self.sites]
        return Status(streams=self.streams(), sites=sites, alarms=self._failures() + self._troubles())

    def readiness(self) -> Readiness:
        reasons = self._failures()
        blind = [f"{site.name} is blind: no usable data." for site in self.sites if self.site_status(site).blind]
        return Readiness(ready=not reasons, reasons=reasons, warnings=blind + self._troubles())

    def _failures(self) -> list[str]:
        """What keeps a fault from being answered."""
        if self.outage:
            return [f"Redis does not answer: {self.outage}"]
        failures = []
        for kind in ("ingest", "trigger"):
            if names := [site.name for site in self.sites if not self.site_reports(kind, site.name)]:
                failures.append(f"No {kind} worker has {', '.join(names)}.")
        if not any(report.ready for report in self.workers("locator")):
            failures.append("The locator is loading its models." if self.workers("locator") else "No locator answers.")
        return failures

    def _troubles(self) -> list[str]:
        troubles = [alarm for report in self.reports for alarm in report.alarms]
        if not self.outage and not self.workers("advisor"):
            troubles.append("No advisor answers: events lack the other methods, and the data is not checked.")
        if self.eviction:
            troubles.append(self.eviction.alarm)
        if self.refusal:
            troubles.append(self.refusal)
        for backlog in self.backlogs:
            if backlog.oldest_s > SLOW_QUEUE_S and backlog.queue != COMPARISONS:
                troubles.append(f"The queue of {backlog.queue.name} is behind.")
            if backlog.since_drop_s is not None and backlog.since_drop_s < ALARM_HOLD_S:
                troubles.append(f"The queue of {backlog.queue.name} overflowed; {backlog.dropped} were dropped so far.")
        if self.set_aside and self.set_aside.since_last_s < ALARM_HOLD_S:
            troubles.append(f"A window was set aside. {self.set_aside.last_reason}")
        return troubles


async def look(broker: Broker, last: Health) -> Health:
    streams = last.streams()
    try:
        reports = await roster.alive(broker, *KINDS)
        backlogs, set_aside = await queues.backlogs(broker), await answers.set_aside_so_far(broker)
        eviction = await eviction_of(broker)
    except BrokerError as error:
        return Health(last.sites, outage=str(error), last_streams=streams)
    return Health(last.sites, None, reports, backlogs, set_aside, streams, eviction)


def _unheard(site: str, name: str, last: StreamStatus | None) -> StreamStatus:
    status = last or StreamStatus(site=site, name=name, connected=False, frames=0, discarded=0)
    return status.model_copy(update={"connected": False, "latency_ms": None, "problem": "no word from ingest"})

"""Prometheus metrics of every role but the API. The workers report through Redis, so one scrape covers all machines."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from faultlocus.events import Event
from faultlocus.service.broker.queues import Backlog
from faultlocus.service.broker.roster import Kind, SiteReport
from faultlocus.service.health import KINDS, Health
from faultlocus.service.status import StreamStatus

RECENT_ANSWERS = 500
STAGE_BUCKETS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.06, 0.075, 0.1, 0.15, 0.25, 0.5, 1, 5, 30)

Value = float | None
_STREAM: dict[str, tuple[str, Callable[[StreamStatus], Value]]] = {
    "stream_connected": ("Whether the stream delivers.", lambda s: s.connected),
    "stream_synchronised": ("Whether all its stations report a good clock.", lambda s: s.synchronised),
    "stream_latency_seconds": ("From a report's stamp to its arrival.", lambda s: s.latency_ms and s.latency_ms / 1e3),
    "frames_total": ("Data frames received intact.", lambda s: s.frames),
    "frames_discarded_total": ("Intact frames that never reached the detectors.", lambda s: s.discarded),
    "frames_corrupt_total": ("Frames that failed their check.", lambda s: s.corrupt),
    "frames_missing_total": ("Reports that never came.", lambda s: s.missing),
}
_SITE: dict[str, tuple[str, Kind, Callable[[SiteReport], Value]]] = {
    "slots_complete_total": ("Slots that held every stream.", "ingest", lambda r: r.complete_slots),
    "slots_incomplete_total": ("Slots published with a stream absent.", "ingest", lambda r: r.incomplete_slots),
    "slots_dropped_total": ("Slots lost because Redis was away too long.", "ingest", lambda r: r.dropped_slots),
    "slots_buffered": ("Slots that ingest holds for Redis.", "ingest", lambda r: r.buffered_slots),
    "trigger_lag_seconds": ("How long a slot waits in Redis for its trigger.", "trigger", lambda r: r.lag_s),
    "unseen_seconds_total": ("Time that no detector saw, counted when a gap ends.", "trigger", lambda r: r.unseen_s),
}
_QUEUE: dict[str, tuple[str, Callable[[Backlog], Value]]] = {
    "queue_length": ("Jobs that are not finished.", lambda b: b.jobs),
    "queue_lag_seconds": ("Age of the oldest unfinished job.", lambda b: b.oldest_s),
    "queue_dropped_total": ("Jobs lost because the queue was full.", lambda b: b.dropped),
}


class Metrics(Collector):
    def __init__(self, api_restarts: int = 0) -> None:
        self._registry, self._health, self._api_restarts = CollectorRegistry(), Health(()), api_restarts
        self._registry.register(self)
        self._timed: deque[tuple[str, str]] = deque(maxlen=RECENT_ANSWERS)
        self._time_to_locate = Histogram(
            "faultlocus_time_to_locate_seconds",
            "From the slot that completed a window to its event at the API.",
            ["state"],
            registry=self._registry,
            buckets=STAGE_BUCKETS_S,
        )
        self._stages = Histogram(
            "faultlocus_stage_seconds",
            "The way of a fault's first answer, by stage. Across machines it is as good as their clocks.",
            ["stage"],
            registry=self._registry,
            buckets=STAGE_BUCKETS_S,
        )

    def observe(self, event: Event, job: Mapping[str, bytes], now_s: float) -> None:
        """Times the first answer in each state. A fault may get several provisional ones."""
        state, inception_s = event.state, event.time.timestamp()
        if (event.id, state) in self._timed:
            return
        self._timed.append((event.id, state))
        aligned_s, cut_s, located_s = (float(job[name]) for name in ("aligned_s", "cut_s", "located_s"))
        self._time_to_locate.labels(state).observe(max(now_s - aligned_s, 0))
        if state == "provisional":
            ends = {"acquire": aligned_s, "trigger": cut_s, "locate": located_s, "deliver": now_s}
            for (stage, end_s), start_s in zip(ends.items(), (inception_s, *ends.values()), strict=False):
                self._stages.labels(stage).observe(max(end_s - start_s, 0))

    def render(self, health: Health) -> bytes:
        self._health = health
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        health = self._health
        streams, sites = health.streams(), [health.site_status(site) for site in health.sites]
        for name, (words, of_stream) in _STREAM.items():
            yield _family(name, words, ["site", "stream"], (([s.site, s.name], of_stream(s)) for s in streams))
        for name, (words, kind, of_site) in _SITE.items():
            rows = (([s.site], of_site(report)) for s in sites for report in health.site_reports(kind, s.site)[:1])
            yield _family(name, words, ["site"], rows)
        for name, (words, of_queue) in _QUEUE.items():
            yield _family(name, words, ["queue"], (([each.queue.name], of_queue(each)) for each in health.backlogs))
        blind = (([s.site], s.blind) for s in sites)
        yield _family("site_blind", "Whether no usable data reaches the detectors.", ["site"], blind)
        usable = (([s.site], s.usable_channels) for s in sites)
        yield _family("site_usable_channels", "Channels with recent data.", ["site"], usable)
        warnings = (([s.site], len(s.warnings)) for s in sites)
        yield _family("site_warnings", "Disagreements of data, site file and model.", ["site"], warnings)
        workers = [(kind, health.workers(kind)) for kind in KINDS]
        counts = (([kind], len(reports)) for kind, reports in workers if kind != "redis")
        yield _family("workers", "Workers that answer.", ["role"], counts)
        restarts = (([kind], sum(report.restarts for report in reports)) for kind, reports in workers if reports)
        yield _family(
            "restarts_total",
            "Restarts of the workers that answer.",
            ["role"],
            [*restarts, (["api"], self._api_restarts)],
        )
        yield _family("redis_up", "Whether Redis answers.", [], [([], health.outage is None)])
        yield _family("alarms", "Alarms in the status, the archive's aside.", [], [([], len(health.status().alarms))])
        set_aside = None if health.outage else health.set_aside.count if health.set_aside else 0
        yield _family("windows_set_aside_total", "Windows that made a locator fail or hang.", [], [([], set_aside)])


def _family(name: str, words: str, labels: list[str], rows: Iterable[tuple[Sequence[str], Value]]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"faultlocus_{name}", words, labels=labels)
    for values, value in rows:
        if value is not None:
            family.add_metric(values, float(value))
    return family

"""The API's own Prometheus metrics. The other roles' come from the pipeline."""

import time

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from faultlocus.events import Event

# Fine around the three to five cycles that a breaker takes.
PUBLISH_BUCKETS_S = (0.03, 0.04, 0.05, 0.06, 0.075, 0.09, 0.12, 0.2, 0.5, 1, 2, 5, 30)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self.ready = self._gauge("ready", "1 while /readyz answers 200.")
        self.archive_writable = self._gauge("archive_writable", "0 while the archive cannot be written.")
        self.archive_unsaved = self._gauge("archive_unsaved", "Changes that wait in memory for the disk.")
        self.archive_bytes = self._gauge("archive_bytes", "What the archive's contents take.")
        self.unacknowledged = self._gauge("unacknowledged_faults", "Faults that nobody has acknowledged.", "site")
        self.stream_clients = self._gauge("websocket_clients", "Clients of the event stream.")
        self.webhook_failing = self._gauge("webhook_failing", "1 while a delivery is being retried.", "webhook")
        self.webhook_dropped = self._counter("webhook_dropped", "Messages that a receiver kept refusing.", "webhook")
        self.refused = self._counter("http_refused", "Requests refused for access or a limit.", "status")
        self.events = self._counter("events", "Final events.", "site", "kind")
        self._publish_s = Histogram(
            "faultlocus_time_to_publish_seconds",
            "From a fault's inception, by the PMUs' clock, to its first located answer at the API.",
            buckets=PUBLISH_BUCKETS_S,
            registry=self.registry,
        )

    def count(self, event: Event, known: Event | None) -> None:
        """Take note of a result, given the event as it was known before."""
        if known and known.state == "final":
            return
        if event.state == "final":
            self.events.labels(event.site, event.kind).inc()
        if event.location and not (known and known.location):
            self._publish_s.observe(max(time.time() - event.time.timestamp(), 0))

    def _gauge(self, name: str, description: str, *labels: str) -> Gauge:
        return Gauge(f"faultlocus_{name}", description, labels, registry=self.registry)

    def _counter(self, name: str, description: str, *labels: str) -> Counter:
        return Counter(f"faultlocus_{name}", description, labels, registry=self.registry)

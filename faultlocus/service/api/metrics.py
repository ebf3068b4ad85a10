"""The API's own Prometheus metrics. The other roles' come from the pipeline."""

from prometheus_client import CollectorRegistry, Counter, Gauge


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self.ready = self._gauge("ready", "1 while /readyz answers 200.")
        self.archive_writable = self._gauge("archive_writable", "0 while the archive cannot be written.")
        self.archive_unsaved = self._gauge("archive_unsaved", "Changes that wait in memory for the disk.")
        self.archive_bytes = self._gauge("archive_bytes", "What the archive's contents take.")
        self.unacknowledged = self._gauge("unacknowledged_faults", "Incidents that nobody has acknowledged.", "site")
        self.recurring = self._gauge("recurring_places", "Places where temporary faults keep recurring.", "site")
        self.stream_clients = self._gauge("websocket_clients", "Clients of the event stream.")
        self.webhook_failing = self._gauge("webhook_failing", "1 while a delivery is being retried.", "webhook")
        self.webhook_dropped = self._counter("webhook_dropped", "Messages that a receiver kept refusing.", "webhook")
        self.refused = self._counter("http_refused", "Requests refused for access or a limit.", "status")
        self.events = self._counter("events", "Final events.", "site", "kind")

    def _gauge(self, name: str, description: str, *labels: str) -> Gauge:
        return Gauge(f"faultlocus_{name}", description, labels, registry=self.registry)

    def _counter(self, name: str, description: str, *labels: str) -> Counter:
        return Counter(f"faultlocus_{name}", description, labels, registry=self.registry)

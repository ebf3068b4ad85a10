"""How much a client may ask. Each limit lies far above what a console or a SCADA poller needs."""

import time
from collections import OrderedDict
from collections.abc import Hashable

MAX_CONNECTIONS = 512  # half of the usual limit on open files
MAX_CONNECTIONS_PER_ADDRESS = 256
MAX_STREAM_CLIENTS = 200
MAX_HEAD_BYTES = 32 * 1024  # request line and headers
MAX_BODY_BYTES = 1024 * 1024  # a state that names every line of an 8500-node feeder takes a tenth
MAX_NESTING = 8  # our deepest body has four levels
MAX_STREAM_MESSAGE_BYTES = 1024  # from a client, who has nothing to say
MAX_PAGE_ROWS = 1000
MAX_EXPORT_ROWS = 100_000
MAX_SLOW_JOBS = 16  # downloads, reports and meter solutions that run or wait
REQUEST_S = 10.0  # from a request's first byte to its last
IDLE_S = 75  # longer than a poll once a minute
DEAF_S = 60  # a client that takes no data for this long is dropped
REQUESTS_PER_S = 200  # a hundred sites, each polled twice a second
REQUEST_BURST = 2000
MAX_CLIENTS_TRACKED = 4096


class RateLimit:
    """A token bucket for each client."""

    def __init__(self) -> None:
        self._buckets: OrderedDict[Hashable, tuple[float, float]] = OrderedDict()  # requests left, and when

    def allows(self, client: Hashable) -> bool:
        now = time.monotonic()
        left, then = self._buckets.pop(client, (REQUEST_BURST, now))
        left = min(left + (now - then) * REQUESTS_PER_S, REQUEST_BURST)
        self._buckets[client] = (left - (left >= 1), now)
        if len(self._buckets) > MAX_CLIENTS_TRACKED:
            self._buckets.popitem(last=False)
        return left >= 1

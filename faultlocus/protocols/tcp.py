"""Put the captured segments of one direction of a TCP connection back in order."""

from heapq import heappop, heappush

SEQUENCE_SPACE = 1 << 32
# A hole is given up once this much waits behind it: the capture has missed a packet, and nobody will resend it.
# That is two seconds of a PMU at 120 frames a second, or several retransmission time-outs.
MAX_WAITING_SEGMENTS = 256
MAX_WAITING_BYTES = 1 << 20
LONGEST_STEP_BACK = 1 << 24  # beyond any PMU's window: a new connection whose SYN was not captured


class Reassembler:
    """Drops what is sent twice, and waits a while for what is late."""

    def __init__(self) -> None:
        self.holes = 0
        self.waiting_bytes = 0
        self._next: int | None = None  # counts on past the wrap of the sequence numbers
        self._opened_at: int | None = None
        self._waiting: list[tuple[int, bytes]] = []

    def feed(self, sequence: int, payload: bytes, opens: bool = False) -> list[bytes]:
        """The bytes that are now in order."""
        ahead = (sequence - (self._next or 0) + SEQUENCE_SPACE // 2) % SEQUENCE_SPACE - SEQUENCE_SPACE // 2
        if self._next is None or ahead < -LONGEST_STEP_BACK or (opens and sequence != self._opened_at):
            pieces = self.flush()
            self._next, self._opened_at = sequence + len(payload), sequence
            return [*pieces, payload]
        if ahead == 0 and not self._waiting:
            self._next += len(payload)
            return [payload]
        if payload:
            heappush(self._waiting, (self._next + ahead, payload))
            self.waiting_bytes += len(payload)
        return self._drain(MAX_WAITING_SEGMENTS, MAX_WAITING_BYTES)

    def flush(self) -> list[bytes]:
        """Everything that waits, holes or not."""
        return self._drain(0, 0)

    def _drain(self, most_segments: int, most_bytes: int) -> list[bytes]:
        pieces = []
        while self._waiting and self._next is not None:
            if self._waiting[0][0] > self._next:
                if len(self._waiting) <= most_segments and self.waiting_bytes <= most_bytes:
                    break
                self.holes += 1
                self._next = self._waiting[0][0]
            start, payload = heappop(self._waiting)
            self.waiting_bytes -= len(payload)
            pieces.append(payload[self._next - start :])
            self._next += len(pieces[-1])
        return pieces

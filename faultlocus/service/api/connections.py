"""Limits that must hold before a request is complete: on connections, header size and time."""

import asyncio
import json
from http import HTTPStatus

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from faultlocus.service.api import limits

HEAD_TOO_LARGE = f"The address and headers may take {limits.MAX_HEAD_BYTES} bytes."
LINGER_S = 0.5  # closing on unread data resets the connection, and the client would never see the refusal
MAX_LINGERING = 128


class BoundedProtocol(HttpToolsProtocol):
    _deadline: asyncio.TimerHandle | None = None
    _framing_bytes = 0  # all of the present request but its body: the parser would keep any amount of it
    _has_head = False
    _is_refused = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        address = self.client and self.client[0]
        clients = (getattr(other, "client", None) for other in self.connections)
        from_here = sum((client and client[0]) == address for client in clients)
        if len(self.connections) > limits.MAX_CONNECTIONS or from_here > limits.MAX_CONNECTIONS_PER_ADDRESS:
            most = f"{limits.MAX_CONNECTIONS} in all and {limits.MAX_CONNECTIONS_PER_ADDRESS} from one address"
            self._refuse(HTTPStatus.SERVICE_UNAVAILABLE, f"Too many connections: the limit is {most}.")
        else:
            self._start_clock()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_clock()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._is_refused:
            return
        self._start_clock()
        self._framing_bytes += len(data)
        super().data_received(data)
        if self._framing_bytes > limits.MAX_HEAD_BYTES:
            self._refuse(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, HEAD_TOO_LARGE)

    def on_message_begin(self) -> None:
        self._start_clock()
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._has_head = True
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._framing_bytes -= len(body)
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._framing_bytes, self._has_head = 0, False
        self._stop_clock()
        super().on_message_complete()

    def _start_clock(self) -> None:
        self._deadline = self._deadline or self.loop.call_later(limits.REQUEST_S, self._time_out)

    def _stop_clock(self) -> None:
        if self._deadline:
            self._deadline.cancel()
        self._deadline = None

    def _time_out(self) -> None:
        if not (self._framing_bytes or self._has_head):  # a browser's spare connection
            self.transport.close()
        else:
            self._refuse(HTTPStatus.REQUEST_TIMEOUT, f"A request must arrive within {limits.REQUEST_S:g} s.")

    def _refuse(self, status: HTTPStatus, detail: str) -> None:
        self._is_refused = True
        self._stop_clock()
        if self.transport.is_closing() or (self._has_head and self.cycle and self.cycle.response_started):
            self.transport.close()
            return
        body = json.dumps({"detail": detail})
        headers = f"content-type: application/json\r\ncontent-length: {len(body)}\r\nconnection: close"
        self.transport.write(f"HTTP/1.1 {status.value} {status.phrase}\r\n{headers}\r\n\r\n{body}".encode())
        is_crowded = len(self.connections) > limits.MAX_CONNECTIONS + MAX_LINGERING
        self.loop.call_later(0 if is_crowded else LINGER_S, self.transport.close)

"""Posts every change of an event to a receiver: in order, at least once, and signed as Standard Webhooks says."""

import asyncio
import base64
import binascii
import hashlib
import hmac
import itertools
import logging
import sqlite3
import ssl
import time
from collections.abc import Sequence
from http import HTTPStatus
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from faultlocus.errors import InputError
from faultlocus.service.api.options import WEBHOOK_SECRET_VARIABLE

if TYPE_CHECKING:
    import httpx
    from prometheus_client import Counter

    from faultlocus.service.api.feed import Change, Feed
    from faultlocus.service.archive.ledger import Ledger

SECRET_PREFIX = "whsec_"
MIN_SECRET_BYTES = 24
MAX_WEBHOOKS = 16
TIMEOUT_S = 10.0
FIRST_RETRY_S = 1.0
MAX_RETRY_S = 60.0
# These blame the message, so that it would block all later ones for ever. Any other failure is retried until it ends.
REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY)
MAX_REFUSALS = 5
DROP_ALARM_S = 3600

logger = logging.getLogger(__name__)


def check_webhooks(urls: Sequence[str], secret: str | None) -> None:
    if len(urls) > MAX_WEBHOOKS:
        raise InputError(f"there may be {MAX_WEBHOOKS} webhooks.")
    for number, url in enumerate(urls, 1):
        try:
            parts = urlsplit(url)
            is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and url.isprintable()
        except ValueError:
            is_sound = False
        if not is_sound:  # the URL may hold a secret, so it is not repeated
            raise InputError(f"--webhook number {number} is not an http:// or https:// address.")
        if url in urls[: number - 1]:
            raise InputError(f"--webhook number {number} repeats an earlier one.")
    if urls:
        signing_key(secret)


def signing_key(secret: str | None) -> bytes:
    try:
        key = base64.b64decode((secret or "").removeprefix(SECRET_PREFIX), validate=True)
    except (binascii.Error, ValueError):
        key = b""
    if len(key) < MIN_SECRET_BYTES:
        raise InputError(
            f"webhooks are signed: set {WEBHOOK_SECRET_VARIABLE} to {MIN_SECRET_BYTES} or more random bytes "
            "in base64, as `openssl rand -base64 32` prints them."
        )
    return key


def signature(key: bytes, message_id: str, timestamp: str, body: bytes) -> str:
    return "v1," + base64.b64encode(hmac.digest(key, f"{message_id}.{timestamp}.".encode() + body, "sha256")).decode()


class Webhook:
    def __init__(
        self, number: int, url: str, secret: str | None, ledger: "Ledger", feed: "Feed", dropped: "Counter"
    ) -> None:
        self.name = f"{number} ({urlsplit(url).hostname})"  # the rest of the URL may be secret
        self.problem: str | None = None
        self.dropped = 0
        self._url, self._key, self._ledger, self._feed = url, signing_key(secret), ledger, feed
        self._dropped_metric = dropped.labels(self.name)
        self._follower = hashlib.sha256(url.encode()).hexdigest()[:16]
        self._dropped_at: float | None = None
        if self._follower not in self._ledger.cursors:
            self._ledger.set_cursor(self._follower, self._feed.head)

    @property
    def alarms(self) -> list[str]:
        alarms = [f"Webhook {self.name} is failing ({self.problem}), and is being retried."] if self.problem else []
        if self._dropped_at is not None and time.monotonic() - self._dropped_at < DROP_ALARM_S:
            alarms.append(f"Webhook {self.name} has refused {self.dropped} messages, which were not sent again.")
        return alarms

    async def run(self) -> None:
        import httpx  # takes a tenth of a second, which a service without webhooks is spared

        logging.getLogger("httpx").setLevel(logging.WARNING)  # it would log each URL
        async with httpx.AsyncClient(verify=ssl.create_default_context(), trust_env=False, timeout=None) as client:
            while True:
                try:
                    async for change in self._feed.follow(self._ledger.cursors[self._follower]):
                        await self._deliver(client, change)
                        self._ledger.set_cursor(self._follower, change.entry.revision)
                except (sqlite3.Error, ValueError):
                    self.problem = "the archive cannot be read"
                    await asyncio.sleep(MAX_RETRY_S)

    async def _deliver(self, client: "httpx.AsyncClient", change: "Change") -> None:
        refusals = 0
        for attempt in itertools.count():
            try:
                status = await self._post(client, change)
                problem = None if 200 <= status < 300 else f"HTTP {status}"
                refusals += status in REFUSALS
            except Exception as error:  # its text may quote the URL
                problem = type(error).__name__
            if problem and not self.problem:
                logger.warning("Webhook %s is failing (%s).", self.name, problem)
            self.problem = problem
            if refusals == MAX_REFUSALS:
                logger.error("Webhook %s keeps refusing event %s, which is skipped.", self.name, change.entry.event.id)
                self.problem, self.dropped, self._dropped_at = None, self.dropped + 1, time.monotonic()
                self._dropped_metric.inc()
            if self.problem is None:
                return
            await asyncio.sleep(min(FIRST_RETRY_S * 2 ** min(attempt, 16), MAX_RETRY_S))

    async def _post(self, client: "httpx.AsyncClient", change: "Change") -> int:
        message_id, timestamp, body = f"msg_{change.entry.revision}", str(int(time.time())), change.message.encode()
        headers = {
            "content-type": "application/json",
            "webhook-id": message_id,
            "webhook-timestamp": timestamp,
            "webhook-signature": signature(self._key, message_id, timestamp, body),
        }
        # Streamed, so that the answer's body, which may be endless, is never read.
        async with asyncio.timeout(TIMEOUT_S), client.stream("POST", self._url, content=body, headers=headers) as reply:
            return reply.status_code

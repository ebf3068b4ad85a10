"""Commands to Redis, with one kind of failure and one way to ride it out."""

import asyncio
import hashlib
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar, cast
from urllib.parse import urlsplit

from redis.asyncio.connection import AbstractConnection, ConnectionPool
from redis.exceptions import ReadOnlyError, RedisError, ResponseError

from faultlocus.errors import InputError

REPLY_LIMIT_S = 5.0  # far above any blocking read, and above a catch-up batch on a busy machine
RETRY_S = 0.1
START_S = 2.0  # a server that starts or restarts with us is given this long before the log hears of it
REMIND_S = 60.0
BLOCK_MS = 250  # how long a read waits for news before its worker looks at its other duties
# For scripts whose further writes are worth nothing after a crash. They reach neither the journal nor a replica.
NOT_JOURNALLED_LUA = "redis.set_repl(redis.REPL_NONE)"

Argument = bytes | str | int | float
T = TypeVar("T")
log = logging.getLogger(__name__)


class BrokerError(Exception):
    """Redis is away, or refused a command. Whether a write took effect is unknown."""


class RefusedError(BrokerError):
    """Redis answered with an error."""

    @property
    def code(self) -> str:
        return str(self).partition(" ")[0]


class Script:
    """Lua that Redis runs as one atomic step."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.digest = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()


def key(*parts: str) -> str:
    """A key's name. Its number is the version of everything that is stored in Redis."""
    return ":".join(("faultlocus", "1", *parts))


def pairs(flat: Sequence[bytes]) -> dict[str, bytes]:
    """A hash or a stream entry, from the flat list that Redis gives."""
    return {name.decode(): value for name, value in zip(flat[::2], flat[1::2], strict=True)}


class Broker:
    """Uses redis-py's connections directly: its client costs more per command than a whole slot may."""

    def __init__(self, url: str) -> None:
        try:
            pool = ConnectionPool.from_url(url, protocol=2, socket_timeout=None)
            self._new_connection = cast(Callable[[], AbstractConnection], pool.make_connection)
            self._idle = [self._new_connection()]
        except (ValueError, TypeError, RedisError):
            # The library's message may quote the URL, and so the password.
            raise InputError("--redis: give redis://HOST:PORT/DB, rediss://HOST:PORT/DB or unix:///PATH") from None
        parts = urlsplit(url)
        self.address = parts.path if parts.scheme == "unix" else parts.netloc.rpartition("@")[2]
        self._last_complaint: tuple[str, float] = "", 0
        self._quiet_until_s = time.monotonic() + START_S

    async def call(self, *command: Argument) -> Any:
        idle = self._idle
        connection = idle.pop() if idle else self._new_connection()
        try:
            async with asyncio.timeout(REPLY_LIMIT_S):
                await connection.send_packed_command(connection.pack_command(*command), check_health=False)
                return await connection.read_response()
        except (RedisError, OSError) as error:
            if isinstance(error, ResponseError) and not _is_from_replica(error):
                raise RefusedError(str(error)) from None
            await self.close()  # the others lead to the same server, which is dead or no longer the primary
            raise BrokerError(str(error) or "no answer") from None
        finally:
            if idle is self._idle:
                idle.append(connection)
            else:
                await _disconnect(connection)

    async def run(self, script: Script, keys: Sequence[str], *arguments: Argument) -> Any:
        try:
            return await self.call("EVALSHA", script.digest, len(keys), *keys, *arguments)
        except RefusedError as error:
            if "No matching script" not in str(error):
                raise
        return await self.call("EVAL", script.source, len(keys), *keys, *arguments)

    async def info(self, *sections: str) -> dict[str, str]:
        lines = (await self.call("INFO", *sections)).decode().splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    async def persist(self, attempt: Callable[[], Awaitable[T]]) -> T:
        """Try until Redis has answered. The attempt must be harmless to repeat."""
        while True:
            try:
                return await attempt()
            except BrokerError as error:
                await self.pause_after(error)

    async def pause_after(self, error: BrokerError) -> None:
        """Wait before the next attempt, and log a failure unless it has just been logged."""
        now_s, (last, last_s) = time.monotonic(), self._last_complaint
        if now_s > self._quiet_until_s and (str(error) != last or now_s - last_s > REMIND_S):
            self._last_complaint, self._quiet_until_s = (str(error), now_s), now_s + START_S
            log.warning("Redis at %s: %s", self.address, error)
        await asyncio.sleep(RETRY_S)

    async def close(self) -> None:
        """Connections that are in use are closed when their command ends."""
        idle, self._idle = self._idle, []
        for connection in idle:
            await _disconnect(connection)


async def _disconnect(connection: AbstractConnection) -> None:
    with suppress(RedisError, OSError):
        await connection.disconnect(nowait=True)


def _is_from_replica(error: ResponseError) -> bool:
    """After a failover the old primary keeps its connections, and only new ones reach the new primary."""
    return isinstance(error, ReadOnlyError) or "READONLY" in str(error)

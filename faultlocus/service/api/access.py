"""Who is asking, and what they may do."""

import asyncio
import logging
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass

from starlette.requests import HTTPConnection

from faultlocus.service.api.options import OPERATE_TOKEN_VARIABLE, READ_TOKEN_VARIABLE, ApiOptions
from faultlocus.service.archive.disk import Disk
from faultlocus.service.archive.tokens import Role, Token, digest_of, read_tokens

RELOAD_S = 1.0

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Caller:
    name: str
    role: Role


ANONYMOUS = Caller("anonymous", "operate")


def cookie_name(connection: HTTPConnection) -> str:
    """Browsers share cookies between the ports of a host, so two services on one machine need two names."""
    _, port = connection.scope["server"]
    return f"faultlocus-{port}"


class Keyring:
    """The tokens of the environment and of the archive. With none at all, everyone is `ANONYMOUS`."""

    def __init__(self, options: ApiOptions, disk: Disk) -> None:
        self._disk = disk
        given = (
            (options.operate_token, Caller(OPERATE_TOKEN_VARIABLE, "operate")),
            (options.read_token, Caller(READ_TOKEN_VARIABLE, "read")),
        )
        self._given = {digest_of(secret): caller for secret, caller in given if secret}
        self.login_required = bool(self._given)
        self._load(read_tokens(disk.at_once.connection))

    def holder(self, secret: str) -> Caller | None:
        # Looking up a digest tells a clock nothing about the secret.
        return self._callers.get(digest_of(secret)) if self.login_required else ANONYMOUS

    def caller(self, connection: HTTPConnection) -> Caller | None:
        scheme, _, secret = connection.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            secret = connection.cookies.get(cookie_name(connection), "")
        return self.holder(secret.strip())

    async def keep_current(self) -> None:
        """Follows what `faultlocus token` adds and revokes."""
        while True:
            await asyncio.sleep(RELOAD_S)
            try:
                self._load(await self._disk.read(lambda store: read_tokens(store.connection)))
            except sqlite3.Error as error:
                logger.debug("The tokens cannot be read, and stay as they were: %s", error)

    def _load(self, tokens: Sequence[Token]) -> None:
        self.login_required |= bool(tokens)
        self._callers = {t.digest: Caller(t.name, t.role) for t in tokens if not t.revoked} | self._given

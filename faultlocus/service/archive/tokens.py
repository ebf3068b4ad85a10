"""Access tokens. The archive holds only their digests."""

import getpass
import hashlib
import re
import secrets
import sqlite3
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from faultlocus.errors import InputError, suggestion
from faultlocus.events import rfc3339
from faultlocus.service.archive.records import AuditRecord, microseconds
from faultlocus.service.archive.schema import transaction

Role = Literal["read", "operate"]
TOKEN_BYTES = 32
TOKEN_PREFIX = "flt_"  # lets a scanner for leaked secrets know one
_NAME = re.compile(r"\w[\w .@+-]{0,63}")


@dataclass(frozen=True)
class Token:
    digest: str
    name: str
    role: Role
    created: str
    revoked: str | None


def digest_of(secret: str) -> str:
    """A token is long and random, so a fast hash is as safe as a slow one."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def read_tokens(connection: sqlite3.Connection) -> list[Token]:
    """Revoked ones too: once there has been a token, the service never falls open again."""
    rows = connection.execute("SELECT digest, name, role, created, revoked FROM tokens ORDER BY created").fetchall()
    return [Token(*row) for row in rows]


def add_token(connection: sqlite3.Connection, name: str, role: Role) -> str:
    """Returns the secret, which is kept nowhere."""
    if not _NAME.fullmatch(name):
        raise InputError(f"{name!r} cannot name a token: use up to 64 letters, digits, spaces and . @ + - _")
    secret, now = TOKEN_PREFIX + secrets.token_urlsafe(TOKEN_BYTES), datetime.now(UTC)
    with transaction(connection):
        if name.casefold() in _valid_by_name(connection):
            raise InputError(f"there is a token named {name!r} already: revoke it first, or choose another name.")
        connection.execute(
            "INSERT INTO tokens VALUES (?, ?, ?, ?, NULL)", [digest_of(secret), name, role, rfc3339(now)]
        )
        _audit(connection, now, "add token", name, role)
    return secret


def revoke_token(connection: sqlite3.Connection, name: str) -> None:
    now = datetime.now(UTC)
    with transaction(connection):
        valid = _valid_by_name(connection)
        if (token := valid.get(name.casefold())) is None:
            raise InputError(f"there is no token named {name!r}.{suggestion(name, (t.name for t in valid.values()))}")
        connection.execute("UPDATE tokens SET revoked = ? WHERE digest = ?", [rfc3339(now), token.digest])
        _audit(connection, now, "revoke token", token.name, token.role)


def _valid_by_name(connection: sqlite3.Connection) -> dict[str, Token]:
    return {token.name.casefold(): token for token in read_tokens(connection) if not token.revoked}


def _audit(connection: sqlite3.Connection, now: datetime, action: str, name: str, role: Role) -> None:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        user = "unknown user"
    record = AuditRecord(time=now, actor=user, address=None, action=action, target=name, detail={"role": role})
    insert = "INSERT INTO audit SELECT max(?, coalesce(max(revision), 0) + 1), ? FROM audit"
    connection.execute(insert, [microseconds(now), record.model_dump_json()])

"""`faultlocus token`"""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from faultlocus.errors import InputError
from faultlocus.service.api.options import DEFAULT_DATA_DIR

if TYPE_CHECKING:
    from sqlite3 import Connection

Name = Annotated[str, Argument(help="Who or what holds the token. The audit record shows this name.")]
DataDir = Annotated[Path, Option(help="The service's data folder.")]

token = Typer(no_args_is_help=True, help="Add, list and revoke access tokens.", rich_markup_mode=None)


class RoleChoice(StrEnum):
    READ = "read"
    OPERATE = "operate"


@token.command()
def add(
    name: Name,
    role: Annotated[RoleChoice, Option(help="Whether it may only read, or also make changes.")] = RoleChoice.READ,
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """Print a new token. From the first one on, the service asks everyone for a token."""
    from faultlocus.service.archive.tokens import add_token

    with _archive(data_dir, to_write=True, must_exist=False) as connection:
        print(add_token(connection, name, "operate" if role is RoleChoice.OPERATE else "read"))
    print(f"This {role} token for the service on {data_dir.resolve()} cannot be shown again.", file=sys.stderr)


@token.command("list")
def list_tokens(data_dir: DataDir = DEFAULT_DATA_DIR) -> None:
    """List the tokens' names and roles."""
    from faultlocus.service.archive.tokens import read_tokens

    with _archive(data_dir, to_write=False) as connection:
        tokens = read_tokens(connection)
    width = max((len(each.name) for each in tokens), default=0)
    for each in tokens:
        revoked = f", revoked {each.revoked[:10]}" if each.revoked else ""
        print(f"{each.name:{width}}  {each.role:7}  added {each.created[:10]}{revoked}")
    if not tokens:
        print("The archive holds no token.", file=sys.stderr)


@token.command()
def revoke(name: Name, data_dir: DataDir = DEFAULT_DATA_DIR) -> None:
    """Withdraw a token. A running service stops taking it within two seconds."""
    from faultlocus.service.archive.tokens import revoke_token

    with _archive(data_dir, to_write=True) as connection:
        revoke_token(connection, name)
    print(f"Revoked the token {name!r}.")


@contextmanager
def _archive(data_dir: Path, *, to_write: bool, must_exist: bool = True) -> Iterator["Connection"]:
    from faultlocus.service.archive.schema import ARCHIVE_NAME, blaming, open_for_reading, open_for_writing

    path = data_dir / ARCHIVE_NAME
    with blaming(path):
        if must_exist and not path.is_file():
            raise InputError(f"{path}: there is no archive. Give the service's --data-dir.")
        with closing((open_for_writing if to_write else open_for_reading)(path, upgrade=False)) as connection:
            yield connection

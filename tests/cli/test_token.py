import pytest
from typer.testing import CliRunner

from faultlocus.cli.main import app
from faultlocus.errors import InputError
from tests.service.api.rig import running


def token(folder, *arguments):
    return CliRunner().invoke(app, ["token", *arguments, "--data-dir", str(folder)], catch_exceptions=False).stdout


async def test_the_service_takes_the_tokens_that_were_printed(tmp_path):
    folder = tmp_path / "new"
    reader, operator, former = (
        token(folder, "add", *arguments).strip() for arguments in (["wall"], ["scada", "--role", "operate"], ["old"])
    )
    token(folder, "revoke", "old")
    listed = token(folder, "list")
    assert [(*line.split()[:2], "revoked" in line) for line in listed.splitlines()] == [
        ("wall", "read", False),
        ("scada", "operate", False),
        ("old", "read", True),
    ]
    async with running(folder) as api:
        sessions = [(await api.send("POST", "/session", {"token": each})).json() for each in (reader, operator, former)]
    assert [(each.get("name"), each.get("role")) for each in sessions] == [
        ("wall", "read"),
        ("scada", "operate"),
        (None, None),
    ]


def test_mistakes_are_named(tmp_path):
    with pytest.raises(InputError, match="there is no archive"):
        token(tmp_path, "list")
    token(tmp_path, "add", "scada")
    for arguments, words in (
        (["add", "SCADA"], "already"),
        (["add", "\x1b[2J"], "cannot name a token"),
        (["revoke", "skada"], "Did you mean 'scada'"),
    ):
        with pytest.raises(InputError, match=words):
            token(tmp_path, *arguments)

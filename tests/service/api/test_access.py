import asyncio
import logging
import re
import socket
import ssl
from contextlib import closing

import pytest
import trustme
import websockets
from fastapi import APIRouter

from faultlocus.errors import InputError
from faultlocus.service.api.preflight import check_options
from faultlocus.service.archive.schema import ARCHIVE_NAME, open_for_writing
from faultlocus.service.archive.tokens import add_token, revoke_token
from faultlocus.service.status import Readiness
from tests.service.api.rig import OPERATE_TOKEN, READ_TOKEN, SITE, make_event, options_for, receive, running
from tests.service.harness import until

OPEN_ROUTES = {"/healthz", "/readyz", "/api/v1/session"}


def bearer(token):
    return {"authorization": f"Bearer {token}"}


async def handshake_status(connecting):
    try:
        async with connecting:
            return 101
    except websockets.InvalidStatus as refusal:
        return refusal.response.status_code


async def test_every_route_needs_its_role(locked):
    event = await locked.store(make_event())
    paths = (await locked.http.get("/openapi.json")).json()["paths"]
    routes = [(method, path) for path in paths.keys() - OPEN_ROUTES for method in paths[path]]
    assert len(routes) > 20
    for method, template in routes:
        path = template.format(id=event.id, site=SITE, report="1")
        nobody, stranger, reader, operator = [
            (await locked.http.request(method, path, headers=headers)).status_code
            for headers in ({}, bearer(READ_TOKEN + "x"), bearer(READ_TOKEN), bearer(OPERATE_TOKEN))
        ]
        assert (nobody, stranger, reader == 403, operator in (401, 403)) == (401, 401, method != "get", False), path
        assert paths[template][method]["security"]
    assert await handshake_status(locked.stream()) == 401
    assert await handshake_status(locked.stream(f"?token={READ_TOKEN}")) == 401
    assert await handshake_status(locked.stream(additional_headers=bearer(READ_TOKEN))) == 101


async def test_open_routes_tell_nothing_about_the_sites(locked):
    locked.pipeline.ready = Readiness(ready=False, reasons=[f"{SITE} has no worker"])
    for path, status in {"/": 200, "/docs": 200, "/static/icon.svg": 200, "/healthz": 200, "/readyz": 503}.items():
        reply = await locked.http.get(path)
        assert (reply.status_code, SITE in reply.text) == (status, False), path
    assert SITE in (await locked.http.get("/readyz", headers=bearer(READ_TOKEN))).text
    for path in ("/static/%2e%2e/wording.py", "/static/%2e%2e/%2e%2e/api/v1/events", "/static/%00"):
        assert (await locked.http.get(path)).status_code == 404


async def test_a_browser_logs_in_with_a_cookie(locked):
    assert (await locked.send("GET", "/session")).status_code == 401
    assert (await locked.send("POST", "/session", {"token": "wrong"})).status_code == 401
    reply = await locked.send("POST", "/session", {"token": f" {READ_TOKEN}\n"})
    assert {"HttpOnly", "SameSite=strict"} <= set(reply.headers["set-cookie"].split("; "))
    assert (await locked.get("/session"))["role"] == "read"
    cookie = {"cookie": reply.headers["set-cookie"].partition(";")[0]}
    assert await handshake_status(locked.stream(additional_headers=cookie)) == 101
    await locked.send("DELETE", "/session")
    assert (await locked.send("GET", "/events")).status_code == 401


async def test_tokens_come_and_go_while_the_service_runs(tmp_path, monkeypatch):
    monkeypatch.setattr("faultlocus.service.api.access.RELOAD_S", 0.02)
    async with running(tmp_path) as api:

        async def is_refused():
            return (await api.send("GET", "/events")).status_code == 401

        event = await api.store(make_event())
        with closing(open_for_writing(tmp_path / ARCHIVE_NAME)) as connection:
            token = add_token(connection, "night shift", "operate")
            await until(is_refused)
            api.http.headers.update(bearer(token))
            async with api.stream(additional_headers=bearer(token)) as stream:
                await api.send("POST", f"/events/{event.id}/acknowledge")
                assert (await receive(stream))["event"]["review"]["acknowledged"]["by"] == "night shift"
                assert [r["action"] for r in (await api.get("/audit"))["records"]] == ["acknowledge", "add token"]
                revoke_token(connection, "Night Shift")
                await until(is_refused)
                await api.store(make_event(9))
                with pytest.raises(websockets.ConnectionClosedError, match="1008"):
                    await receive(stream)
    async with running(tmp_path) as api:  # with its last token revoked, it stays shut
        assert await is_refused()
    assert token.encode() not in (tmp_path / ARCHIVE_NAME).read_bytes()


async def test_other_hosts_and_origins_are_refused(tmp_path):
    async with running(tmp_path, allowed_hosts=("Faults.example",)) as api:
        own = f"127.0.0.1:{api.port}"
        for host, status in {
            "localhost:1": 200,
            "[::1]:80": 200,
            "faults.example": 200,
            "rebound.example": 403,
            "127.0.0.1.rebound.example": 403,
            "[": 403,
        }.items():
            assert (await api.http.get("/api/v1/events", headers={"host": host})).status_code == status, host
        for origin, is_own in {f"http://{own}": True, "http://127.0.0.1:1": False, "null": False}.items():
            reply = await api.send("POST", f"/sites/{SITE}/acknowledge", headers={"origin": origin})
            assert reply.status_code == (200 if is_own else 403)
            assert await handshake_status(api.stream(origin=origin)) == (101 if is_own else 403)


async def test_pages_carry_a_strict_policy_and_load_nothing_from_elsewhere(api):
    for path in ("/", "/docs", "/api/v1/events", "/nothing"):
        reply = await api.http.get(path)
        policy = reply.headers["content-security-policy"]
        assert policy.startswith("default-src 'self'")
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy
        assert reply.headers["x-content-type-options"] == "nosniff"
        assert not re.search(r"""(src|href)=["']?(https?:)?//""", reply.text)


async def test_no_secret_reaches_a_log_or_an_answer(locked, caplog):
    caplog.set_level(logging.DEBUG)
    replies = [
        await locked.send("POST", "/session", {"token": [OPERATE_TOKEN]}),
        await locked.send("POST", "/session", {"token": OPERATE_TOKEN + "x"}),
        await locked.send("GET", f"/events?token={OPERATE_TOKEN}"),
        await locked.send("POST", "/session", {"token": OPERATE_TOKEN}),
        await locked.send("PUT", f"/sites/{SITE}/state", {"switches": {"Line.tie": True}}),
        await locked.send("GET", "/audit"),
    ]
    await handshake_status(locked.stream(f"?token={OPERATE_TOKEN}", additional_headers=bearer(OPERATE_TOKEN)))
    ours = [r.getMessage() for r in caplog.records if r.name.startswith(("faultlocus", "uvicorn"))]
    assert any("set state" in line for line in ours)
    assert OPERATE_TOKEN not in "".join([*ours, *(reply.text for reply in replies), repr(locked.options)])


async def test_extra_routes_are_guarded_and_audited(tmp_path):
    router = APIRouter()

    @router.post("/api/v1/demo/faults")
    async def make_fault(body: dict):
        return body

    async with running(tmp_path, routers=[router], operate_token=OPERATE_TOKEN) as api:
        assert (await api.send("POST", "/demo/faults", {})).status_code == 401
        api.http.headers.update(bearer(OPERATE_TOKEN))
        assert (await api.send("POST", "/demo/faults", {"element": "m5"})).status_code == 200
        (record,) = (await api.get("/audit"))["records"]
        assert (record["target"], "m5" in record["detail"]["body"]) == ("/api/v1/demo/faults", True)
        assert (await api.get("/session"))["demo"]


async def test_tls(tmp_path):
    authority, trusting = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trusting)
    issued, cert, key = authority.issue_cert("127.0.0.1"), tmp_path / "cert.pem", tmp_path / "key.pem"
    issued.cert_chain_pems[0].write_to_path(cert)
    issued.private_key_pem.write_to_path(key)
    async with running(tmp_path, verify=trusting, tls_cert=cert, tls_key=key, read_token=READ_TOKEN) as api:
        assert "Secure" in (await api.send("POST", "/session", {"token": READ_TOKEN})).headers["set-cookie"]
        address = f"wss://127.0.0.1:{api.port}/api/v1/stream?status=true"
        async with websockets.connect(
            address, ssl=trusting, proxy=None, additional_headers=bearer(READ_TOKEN)
        ) as stream:
            assert (await receive(stream))["type"] == "status"
        reader, writer = await asyncio.open_connection("127.0.0.1", api.port)
        writer.write(b"GET /healthz HTTP/1.1\r\n\r\n")
        assert b"HTTP" not in await reader.read()
        writer.close()
    with pytest.raises(InputError, match="must be a PEM certificate"):
        check_options(options_for(tmp_path, tls_cert=cert))


def test_listening_beyond_loopback_needs_a_token_or_leave(tmp_path, monkeypatch):
    asked, create_server = [], socket.create_server
    options = {"port": 8000, "host": "0.0.0.0"}
    unsafe, *safe = [
        options_for(tmp_path, **options),
        options_for(tmp_path, **options, allow_anonymous=True),
        options_for(tmp_path, **options, read_token=READ_TOKEN),
    ]
    # The test itself stays on loopback.
    monkeypatch.setattr(socket, "create_server", lambda at, **_: asked.append(at) or create_server(("127.0.0.1", 0)))
    with pytest.raises(InputError, match="there is no token"):
        check_options(unsafe)
    assert (asked, list(tmp_path.iterdir())) == ([], [])
    for each in safe:
        check_options(each)
    with closing(open_for_writing(tmp_path / ARCHIVE_NAME)) as connection:
        add_token(connection, "scada", "read")
    check_options(unsafe)
    assert asked == [("0.0.0.0", 8000)] * 3


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"read_token": "hunter2"}, "FAULTLOCUS_READ_TOKEN needs 20"),
        ({"read_token": READ_TOKEN, "operate_token": READ_TOKEN}, "must differ"),
        ({"webhooks": ("ftp://user:hunter2@127.0.0.1/",)}, "--webhook number 1"),
        ({"webhooks": ("http://127.0.0.1/hunter2",), "webhook_secret": "hunter2"}, "FAULTLOCUS_WEBHOOK_SECRET"),
        ({"archive_mb": 1}, "at least 16"),
    ],
)
def test_wrong_options_are_named_without_their_secrets(tmp_path, changes, words):
    with pytest.raises(InputError, match=words) as caught:
        check_options(options_for(tmp_path, **changes))
    assert "hunter2" not in str(caught.value)


async def test_a_port_in_use(api, tmp_path):
    with pytest.raises(InputError, match=rf"port {api.port}: Address already in use$"):
        check_options(options_for(tmp_path / "other", port=api.port))

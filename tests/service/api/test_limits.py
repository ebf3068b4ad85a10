import asyncio
import json
from contextlib import asynccontextmanager

from faultlocus.service.api import limits
from tests.service.api.rig import PATIENCE_S, SITE
from tests.service.harness import until

STATE = f"/api/v1/sites/{SITE}/state"
JSON = {"content-type": "application/json"}
PUT_HEAD = f"PUT {STATE} HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\n".encode()


@asynccontextmanager
async def connection(api):
    reader, writer = await asyncio.open_connection("127.0.0.1", api.port)
    try:
        yield reader, writer
    finally:
        writer.close()


async def answer_to(api, sent):
    async with connection(api) as (reader, writer), asyncio.timeout(PATIENCE_S):
        writer.write(sent)
        status = int((await reader.readuntil(b"\r\n\r\n")).split()[1])
        return status, json.loads(await reader.readuntil(b"}"))["detail"]


async def test_a_large_body_is_refused_before_it_is_sent(api):
    assert await answer_to(api, PUT_HEAD + b"content-length: 9999999999\r\n\r\n") == (
        413,
        "A body may take 1048576 bytes.",
    )
    chunk = b"10000\r\n" + b" " * 0x10000 + b"\r\n"
    assert (await answer_to(api, PUT_HEAD + b"transfer-encoding: chunked\r\n\r\n" + chunk * 17))[0] == 413


async def test_large_heads_are_refused_whether_or_not_they_end(api):
    for head in (
        b"GET /" + b"x" * 40_000,
        PUT_HEAD + b"x: " + b"x" * 40_000,
        PUT_HEAD + b"x: " + b"x" * 40_000 + b"\r\n\r\n",
    ):
        assert (await answer_to(api, head))[0] == 431


async def test_endless_trailers_are_refused_too(api):
    assert (await answer_to(api, PUT_HEAD + b"transfer-encoding: chunked\r\n\r\n0\r\nx: " + b"x" * 40_000))[0] == 431
    assert (await api.http.put(STATE, content=b"{}".ljust(limits.MAX_BODY_BYTES), headers=JSON)).status_code == 200


async def test_bodies_that_are_not_plain_json(api):
    for body, words in (
        (b"[" * 100_000, "nest 8 levels"),
        (b'{"a":' * 9 + b"1" + b"}" * 9, "nest 8 levels"),
        (b'{"taps": {"x": NaN}}', "not JSON"),
        (b'{"taps": {"\\ud800": 1}}', "not JSON"),
        (b'{"taps": {"\xff": 1}}', "not JSON"),
        (b'{"taps": {"x": ' + b"9" * 100_000 + b"}}", "not JSON"),
    ):
        reply = await api.http.put(STATE, content=body, headers=JSON)
        assert (reply.status_code, words in reply.json()["detail"]) == (400, True), body[:20]
    assert (await api.http.put(STATE, data={"a": "b"})).status_code == 415
    assert (await api.http.put(STATE, content=b"\xef\xbb\xbf{}", headers=JSON)).status_code == 200


async def test_a_request_that_never_ends_is_timed_out(api, monkeypatch):
    monkeypatch.setattr(limits, "REQUEST_S", 0.3)
    for unfinished in (PUT_HEAD, PUT_HEAD + b"content-length: 5\r\n\r\n{"):
        assert (await answer_to(api, unfinished))[0] == 408
    async with connection(api) as (reader, _):
        assert await asyncio.wait_for(reader.read(), PATIENCE_S) == b""
    async with api.stream() as stream:  # which is no unfinished request
        await asyncio.sleep(0.5)
        await asyncio.wait_for(await stream.ping(), PATIENCE_S)


async def test_connections_past_the_limit_are_told_so(api, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CONNECTIONS_PER_ADDRESS", 3)
    async with connection(api), api.stream():  # the rig's own client has the third
        status, detail = await answer_to(api, b"GET /healthz HTTP/1.1\r\n\r\n")
        assert (status, detail.startswith("Too many connections")) == (503, True)
        assert (await api.http.get("/healthz")).status_code == 200

    async def is_let_in():
        return (await answer_to(api, b"GET /nothing HTTP/1.1\r\n\r\n"))[0] == 404

    await until(is_let_in)


async def test_a_flood_is_refused_without_starving_the_holder_of_a_token(locked, monkeypatch):
    monkeypatch.setattr(limits, "REQUEST_BURST", 5)
    monkeypatch.setattr(limits, "REQUESTS_PER_S", 0.001)
    replies = [await locked.send("GET", "/events") for _ in range(6)]
    assert [reply.status_code for reply in replies] == [401] * 5 + [429]
    assert replies[-1].headers["retry-after"] == "1"
    metrics = await locked.http.get("/metrics", headers={"authorization": f"Bearer {locked.options.read_token}"})
    assert 'faultlocus_http_refused_total{status="429"} 1.0' in metrics.text


def test_polling_a_hundred_sites_twice_a_second_is_never_refused(monkeypatch):
    rate, now = limits.RateLimit(), 0.0
    monkeypatch.setattr(limits, "time", type("Clock", (), {"monotonic": lambda: now}))
    for poll in range(600):
        now = poll / 2
        assert all(rate.allows("scada") for _ in range(100))
    assert not all(rate.allows("scada") for _ in range(limits.REQUEST_BURST))

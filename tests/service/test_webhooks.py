import asyncio
import base64
import hmac
import json
import logging
import re

import pytest

from faultlocus.service import webhooks
from tests.service.api.rig import make_event, receive, running
from tests.service.harness import until

KEY = b"twenty-four bytes or more"
SECRET = "whsec_" + base64.b64encode(KEY).decode()


class Receiver:
    """Answers with `statuses` in turn, and then with the last for ever. None is silence."""

    def __init__(self):
        self.statuses, self.requests, self.taken = [204], [], []

    async def serve(self, reader, writer):
        headers = dict(re.findall(r"([\w-]+): (.*)\r", (await reader.readuntil(b"\r\n\r\n")).decode()))
        body = await reader.readexactly(int(headers["Content-Length"]))
        self.requests.append((headers, body))
        status = self.statuses.pop(0) if len(self.statuses) > 1 else self.statuses[0]
        if status is None:
            await reader.read()
        else:
            if status < 300:
                self.taken.append(json.loads(body)["event"]["id"])
            writer.write(f"HTTP/1.1 {status} X\r\nlocation: /moved\r\nconnection: close\r\n\r\n".encode())
        writer.close()


@pytest.fixture
async def receiver(monkeypatch):
    monkeypatch.setattr(webhooks, "FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(webhooks, "MAX_RETRY_S", 0.05)
    receiver = Receiver()
    async with await asyncio.start_server(receiver.serve, "127.0.0.1", 0) as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/hook?key=hunter2"
        receiver.options = {"webhooks": (url,), "webhook_secret": SECRET}
        yield receiver


async def webhook_alarms(api):
    return [alarm for alarm in (await api.get("/status"))["alarms"] if alarm.startswith("Webhook")]


def test_the_signature_of_the_standard_webhooks_example():
    key = webhooks.signing_key("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw")
    signature = webhooks.signature(key, "msg_p5jXN8AQM9LWM0D4loKWxJek", "1614265330", b'{"test": 2432232314}')
    assert signature == "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="


async def test_deliveries_are_signed_retried_and_in_order(tmp_path, receiver):
    receiver.statuses = [500, 307, 429, 204]
    async with running(tmp_path, **receiver.options) as api:
        await api.store(*(events := [make_event(n) for n in range(3)]))
        await until(lambda: len(receiver.taken) == 3)
    assert receiver.taken == [event.id for event in events]
    assert len({headers["webhook-id"] for headers, _ in receiver.requests[:4]}) == 1
    for headers, body in receiver.requests:
        signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
        assert base64.b64decode(headers["webhook-signature"].removeprefix("v1,")) == hmac.digest(KEY, signed, "sha256")


async def test_what_a_silent_receiver_missed_comes_after_a_restart(tmp_path, receiver, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    events = [make_event(n) for n in range(3)]
    async with running(tmp_path) as api:
        await api.store(make_event(-5))  # from before there was a webhook
    async with running(tmp_path, **receiver.options) as api, api.stream() as stream:
        await api.store(events[0])
        await until(lambda: receiver.taken)
        with monkeypatch.context() as patch:
            patch.setattr(webhooks, "TIMEOUT_S", 0.2)
            receiver.statuses = [None]
            await api.store(*events[1:])
            assert [(await receive(stream))["event"]["id"] for _ in events] == [event.id for event in events]
            assert await until(lambda: webhook_alarms(api)) == [
                "Webhook 1 (127.0.0.1) is failing (TimeoutError), and is being retried."
            ]
            assert "hunter2" not in caplog.text + (await api.http.get("/metrics")).text
    receiver.statuses = [204]
    async with running(tmp_path, **receiver.options):
        await until(lambda: events[2].id in receiver.taken)
    assert receiver.taken == [event.id for event in events]
    assert b"hunter2" not in (tmp_path / "archive.sqlite").read_bytes()


async def test_a_message_that_is_refused_for_good_does_not_block_the_next(tmp_path, receiver):
    receiver.statuses = [422] * webhooks.MAX_REFUSALS + [200]
    async with running(tmp_path, **receiver.options) as api:
        await api.store(make_event(1), second := make_event(2))
        assert await until(lambda: receiver.taken) == [second.id]
        assert "has refused 1 messages" in (await webhook_alarms(api))[0]

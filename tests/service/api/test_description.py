import re
from datetime import datetime
from pathlib import Path
from urllib.parse import quote

from hypothesis import given, settings
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from faultlocus.service.status import Readiness
from tests.service.api.rig import SITE, fault_window, make_event

DOCS = Path(__file__).parents[3] / "docs"
WORDS = st.sampled_from(
    ["switches", "taps", "readings", "text", "element", "fraction", "token", "Line.m5", "bus", "m5"]
)
TEXTS = WORDS | st.text(max_size=12) | st.integers().map(str) | st.datetimes().map(datetime.isoformat)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | TEXTS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS | TEXTS, inner, max_size=3),
    max_leaves=6,
)


async def routes(api):
    paths = (await api.http.get("/openapi.json")).json()["paths"]
    return [(method, path, operation) for path, methods in paths.items() for method, operation in methods.items()]


async def test_every_route_is_typed_and_documented(api):
    page, manual = (await api.http.get("/docs")).text, (DOCS / "api.md").read_text(encoding="utf-8")
    for method, path, operation in await routes(api):
        assert f"<b>{method.upper()}</b> {path}</code>" in page
        assert f"`{method.upper()} {path.removeprefix('/api/v1')}`" in manual
        for response in operation["responses"].values():
            assert all(content["schema"] for kind, content in response.get("content", {}).items() if "json" in kind)
    assert set(re.findall(r'href="#([^"]+)"', page)) <= set(re.findall(r'id="([^"]+)"', page))
    assert 'id="EventMessage"' in page


async def test_arbitrary_requests_get_an_answer_or_a_reason(api):
    """The quick form of benchmarks/api_fuzz.py."""
    cases = []

    @settings(max_examples=15)
    @given(VALUES, TEXTS, st.integers(0, 100))
    def collect(body, text, choice):
        cases.append((body, text, choice))

    collect()
    event = await api.store(make_event(), window=fault_window())
    for method, template, operation in await routes(api):
        names = [each["name"] for each in operation.get("parameters", []) if each["in"] == "query"]
        for body, text, choice in cases if names or "requestBody" in operation else cases[-3:]:
            is_named = choice % 4 or not text.strip(".")
            odd = quote(text, safe="")
            path = template.format(id=event.id if is_named else odd, site=SITE if is_named else odd, report="1")
            query = {names[choice % len(names)]: text} if names else None
            reply = await api.http.request(
                method, path, params=query, json=body if "requestBody" in operation else None
            )
            assert reply.status_code < 500, (method, path, query, body)
            assert reply.status_code < 400 or isinstance(reply.json()["detail"], str)


async def test_a_wrong_method_is_told_the_right_ones(api):
    reply = await api.send("POST", f"/sites/{SITE}/state")
    assert (reply.status_code, reply.headers["allow"]) == (405, "GET, PATCH, PUT")


async def test_health_and_metrics(api):
    await api.store(make_event(state="provisional"), make_event(), make_event())
    assert (await api.http.head("/healthz")).status_code == 200
    assert (await api.http.get("/readyz")).json()["ready"]
    api.pipeline.ready = Readiness(ready=False, reasons=["Redis is away"])
    reply = await api.http.get("/readyz")
    assert (reply.status_code, reply.json()["reasons"]) == (503, ["Redis is away"])
    families = text_string_to_metric_families((await api.http.get("/metrics")).text)
    values = {sample.name.removeprefix("faultlocus_"): sample.value for family in families for sample in family.samples}
    wanted = {"frames_total": 7, "ready": 0, "archive_writable": 1, "events_total": 1, "unacknowledged_faults": 1}
    assert wanted.items() <= values.items()

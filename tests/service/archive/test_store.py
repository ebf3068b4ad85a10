import itertools
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from faultlocus.events import Event
from faultlocus.service.archive import retention
from faultlocus.service.archive.records import AuditRecord, Changes, Entry, EventFilter, StoredWindow
from faultlocus.service.archive.retention import MICROSECONDS_PER_DAY, Retention, used_bytes
from faultlocus.service.archive.reviews import Review, Signed
from faultlocus.service.archive.schema import open_for_writing
from faultlocus.service.archive.store import Store
from tests.service.api.rig import running
from tests.service.harness import until

START = datetime(2008, 8, 1, tzinfo=UTC)
SEEN = Review(acknowledged=Signed(by="someone", time=START))


@pytest.fixture
def store(tmp_path):
    with closing(open_for_writing(tmp_path / "archive.sqlite")) as connection:
        yield Store(connection)


def entry(number, site="a", kind="fault", state="final", review=None, age_days=0):
    event = Event(id=f"{site}-{number}", site=site, state=state, time=START + timedelta(seconds=number), kind=kind)
    revision = time.time_ns() // 1000 - age_days * MICROSECONDS_PER_DAY + number
    return Entry(event, review or Review(), revision, received_us=1 + number)


def save(store, entries, window_bytes=0):
    windows = {each.event.id: StoredWindow(bytes(window_bytes), "{}") for each in entries if window_bytes}
    store.save(Changes({each.event.id: each for each in entries}, windows))


def prune(store, limits):
    while limits.prune(store.connection):
        pass


def test_a_page_is_no_more_work_with_ten_times_the_events(store):
    """Counted in steps of SQLite's machine. The rare events are the oldest, which is the worst case for a scan."""
    rare = [entry(n, "rare", ("fault", "data")[n % 2], review=SEEN if n % 4 < 2 else None) for n in range(48)]
    middle, early = START + timedelta(seconds=150), (int(START.timestamp() + 120) * 10**6, "")
    choices = ((None, "rare", "a"), (None, "fault", "switching"), (None, START), (None, middle), (None, True, False))
    filters = [
        EventFilter(*choice, before=before) for choice in itertools.product(*choices) for before in (None, early)
    ]
    filters += [EventFilter(site, order="received", before=(150, "")) for site in (None, "rare")]
    filters += [EventFilter(line="Line.m5")]

    def work(wanted):
        steps = itertools.count()
        store.connection.set_progress_handler(lambda: next(steps) < 0, 1)
        page = store.page(wanted, 10)
        store.connection.set_progress_handler(None, 1)
        assert page == sorted(filter(wanted.admits, held), key=wanted.position, reverse=True)[:10]
        return next(steps)

    held = rare + [entry(n, kind="switching") for n in range(100, 300)]
    save(store, held)
    few = [work(wanted) for wanted in filters]
    held += [entry(n, kind="switching") for n in range(300, 2600)]
    save(store, held)
    assert max(work(wanted) / steps for wanted, steps in zip(filters, few, strict=True)) < 1.1


def test_the_file_itself_keeps_a_final_event_and_its_review(store):
    save(store, [entry(1, review=SEEN)])
    save(store, [entry(1, state="provisional")])
    assert store.entry("a-1").event.state == "final"
    save(store, [entry(1)])
    assert store.entry("a-1").review == SEEN


def test_age_counts_from_the_last_change_not_from_the_stamp(store):
    save(store, [*(entry(n, age_days=31) for n in range(50)), kept := entry(50, age_days=29)], window_bytes=10)
    record = AuditRecord(time=START, actor="someone", address=None, action="acknowledge", target="a-1")
    store.save(Changes(audit={1: record, kept.revision: record}))
    prune(store, Retention(30, 2**30))
    assert store.page(EventFilter(), 100) == [kept]
    assert (store.window("a-1"), bool(store.window("a-50"))) == (None, True)
    assert list(store.audit(2**62, 10)) == [kept.revision]


async def test_the_service_prunes_by_itself(store, tmp_path):
    save(store, [*(entry(n, age_days=31) for n in range(50)), entry(50)])
    async with running(tmp_path, keep_days=30):
        await until(lambda: store.count(EventFilter()) == 1)


def test_when_space_is_short_faults_go_last(store):
    faults, others = [entry(n) for n in range(300)], [entry(n, kind="switching") for n in range(300, 600)]
    save(store, faults + others, window_bytes=20_000)

    def held():
        windows = sum(store.window(each.event.id) is not None for each in faults)
        return store.count(EventFilter(kind="fault")), windows, store.count(EventFilter(kind="switching"))

    prune(store, Retention(30, 10_000_000))
    assert held()[:2] == (300, 300)
    assert 9_000_000 < used_bytes(store.connection) <= 10_000_000
    prune(store, Retention(30, 5_000_000))
    assert (held()[0], held()[2]) == (300, retention.SPARED_ROWS)
    assert (store.window("a-0"), bool(store.window("a-299"))) == (None, True)
    prune(store, Retention(30, 1))
    assert store.count(EventFilter()) == retention.SPARED_ROWS

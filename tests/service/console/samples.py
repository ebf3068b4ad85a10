"""A hand-made answer on the demo feeder, so that these tests depend on no locator's figures."""

from faultlocus.events import Event, MethodAnswer, Span, event_id
from tests.service.api.rig import fault_window, simulator

MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'


def twin_search(*lines):
    """The PMUs cannot tell these lines apart."""
    lengths_m = {line: simulator().grid.network.element(line).length_m for line in lines}
    return [
        Span(element=line, from_fraction=0.2, to_fraction=0.8, probability=0.99 / len(lines), length_m=0.6 * length_m)
        for line, length_m in lengths_m.items()
    ]


def fault_event(inception_s=None, *, grid=None, line="Line.m5", **changes):
    grid = grid or simulator().grid
    inception_s = inception_s or fault_window().inception_s
    element = grid.network.element(line)
    location = grid.topology.locate(element, 0.4)
    span = Span(element=line, from_fraction=0.3, to_fraction=0.5, probability=0.97, length_m=0.2 * element.length_m)
    site = changes.get("site", grid.site.name)
    fields = {
        "id": event_id(site, inception_s),
        "site": site,
        "state": "final",
        "time": inception_s,
        "duration_ms": 100,
        "kind": "fault",
        "fault_type": "AG",
        "current_a": 1234.5,
        "resistance_ohm": 1.0,
        "location": location,
        "search": [span],
        "method": "likelihood",
        "methods": [
            MethodAnswer(method="state-estimation", location=grid.topology.locate(element, 0.9), agrees=False),
            MethodAnswer(method="cutset", reason="needs a PMU at every bus"),
        ],
        "detectors": ["overcurrent"],
    }
    return Event(**fields | changes)

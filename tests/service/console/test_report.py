import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from faultlocus.algorithms.refinement.records import FieldReport
from faultlocus.events import Exclusion, MethodAnswer, Span
from faultlocus.grid.site import Site
from faultlocus.service.archive.records import Entry
from faultlocus.service.archive.reviews import Derived, Evidence, Finding, Note, Outcome, Review
from faultlocus.service.console.report import render_report, render_reports
from faultlocus.service.console.report_plots import HEIGHT, draw_plots
from tests.service.api.rig import fault_window, geographic_grid, simulator
from tests.service.console.samples import MARKUP, fault_event


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


def report(event, window):
    return render_report(simulator().site, simulator().grid, event, window)


def test_the_report_holds_the_answer_and_its_evidence_and_needs_nothing_else():
    html = report(fault_event(), fault_window())
    page = Parsed(html)
    for words in ("Phase A to earth, 1.2 kA", "Line M5", "97 %", "differs", "needs a PMU at every bus", "overcurrent"):
        assert words in page.text
    assert page.tags.count("svg") == 4
    assert "script" not in page.tags
    assert not {"src", "href"} & page.attributes
    assert "url(" not in html


def test_markup_stays_text():
    event = fault_event(warnings=[MARKUP], cause=MARKUP, site=MARKUP, detectors=[MARKUP])
    measurements = [each.model_copy(update={"station": MARKUP}) for each in simulator().site.measurements]
    site = Site(version=1, name="x", measurements=measurements)
    page = Parsed(render_report(site, simulator().grid, event, fault_window()))
    assert "img" not in page.tags
    assert page.text.count(MARKUP) >= 6


def test_the_trace_is_drawn_to_its_scale():
    window, site = fault_window(), simulator().site
    plot = draw_plots(site, window)[1]
    top_ka = float(plot.value_ticks[-1][1])
    highest = min(float(y) for y in re.findall(r" ([\d.]+)", plot.curves[0].trace))
    assert plot.title.endswith("kA (SUBSTATION)")
    peak_a = np.abs(window.block.phasors[:, site.is_current]).max()
    assert (1 - highest / HEIGHT) * top_ka * 1000 == pytest.approx(peak_a, rel=0.01)


@pytest.mark.parametrize("missing", [np.s_[:], np.s_[::2], np.s_[:, :4]])
@pytest.mark.parametrize("during", [(), ((38, 41),)])
def test_missing_reports_leave_gaps(missing, during):
    window = fault_window()
    phasors = window.block.phasors.copy()
    phasors[missing] = np.nan
    html = report(fault_event(), replace(window, block=replace(window.block, phasors=phasors), during=during))
    assert not re.search(r"\b[ML]?(nan|inf)\b", html)


def test_a_site_with_no_model_and_an_event_with_no_window():
    event = fault_event(location=None, search=[], method=None, methods=[])
    page = Parsed(render_report(simulator().site, None, event, None))
    assert "Not located" in page.text
    assert "svg" not in page.tags


def test_an_event_from_an_earlier_model_keeps_its_words():
    event = fault_event()
    gone = {"element": "Line.gone"}
    changes = {"location": event.location.model_copy(update=gone), "search": [event.search[0].model_copy(update=gone)]}
    assert "Line GONE" in Parsed(report(event.model_copy(update=changes), fault_window())).text


def test_no_events_is_said():
    assert "No events" in Parsed(render_reports(simulator().site, None, [])).text


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_the_fullest_event_prints_on_one_page(page, paper):
    lines = simulator().grid.watched_lines
    event = fault_event(
        search=[Span(element=x.name, from_fraction=0, to_fraction=1, probability=0.02, length_m=400) for x in lines],
        methods=[MethodAnswer(method=f"method-{number}", reason="needs more PMUs " * 20) for number in range(12)],
        warnings=["The measurements fit the model badly. " * 10] * 8,
        excluded=[Exclusion(channel=f"PMU/{number}", reason="missing") for number in range(40)],
    )
    signed = {"by": "Someone with a long name " * 8, "time": event.time}
    finding = Finding(
        **signed, location=event.location, error_m=1, same_line=True, in_search=True, cause="A tree " * 28
    )
    evidence = Evidence(**signed, id="1", report=FieldReport(kind="outage", name="m5"))
    review = Review(
        acknowledged=signed, notes=[Note(**signed, text="Words " * 300)] * 9, finding=finding, evidence=[evidence] * 9
    )
    outcome = Outcome(result="supply_off", shots=[event.id] * 3, device="Recloser.m8")
    entry = Entry(
        event.model_copy(update={"rule": "a fault fits", "arc_voltage_v": 900}),
        review,
        derived=Derived(outcome=outcome),
    )
    page.set_content(render_reports(simulator().site, geographic_grid(), [(entry, fault_window())] * 2))
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 2

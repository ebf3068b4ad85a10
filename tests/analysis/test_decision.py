"""Each row of the decision table, on results that are written out by hand."""

import re
from pathlib import Path
from types import SimpleNamespace as Record

import numpy as np
import pytest

from faultlocus.algorithms.causes import Cause
from faultlocus.algorithms.window import RuleResult
from faultlocus.analysis.decision import BOTH_FIT, NO_WITNESS, NOTHING_FITS, RULES_ONLY, TABLE, decide

FAULT = RuleResult("fault", Cause.SHORT_CIRCUIT, "AG")
LOAD = RuleResult("switching", Cause.LOAD)
SAG = RuleResult("external", Cause.UPSTREAM_SAG)
DOUBTFUL_SAG = RuleResult("external", Cause.SAG_OF_UNKNOWN_ORIGIN, looks_like_fault=True)
MOTOR = RuleResult("switching", Cause.MOTOR_START, looks_like_fault=True)
NOTHING = Record(cause=None)
ONE_POLE, WHOLE_LINE = Record(is_whole_line=False), Record(is_whole_line=True)


def result(
    *, no_fault=None, screens=True, fits=True, current_a=900, null_chi2=5000, like_load=False, fitted_a=0, **facts
):
    """By default, a fault of 900 A with a sag of 40 % that fits."""
    screening = Record(fits=screens, chi2=20, null_chi2=null_chi2, phase_currents_a=np.array([current_a, 0, 0]))
    test = Record(
        no_fault=no_fault,
        screening=screening,
        fit=Record(fits=fits, chi2=20, null_chi2=null_chi2, resistance_ohm=2, phase_currents_a=fitted_a or current_a),
        fits=screens and fits,
        draws_like_a_load=like_load,
        point=Record(model=Record(sees_phases=True)),
    )
    usual = {"sag_pu": 0.4, "open_poles": None, "sees_the_supply": True, "supplied_a": 100, "rejected": ()}
    usual |= dict.fromkeys(("rejects_a_channel", "lacks_a_current", "generation_changed", "passes_through"), False)
    return Record(test=test, **usual | facts)


STILL = {"no_fault": NOTHING, "sag_pu": 0.001}
LIGHT = {"sag_pu": 0.02}
ROWS = {
    "rules-only": (LOAD, None, Cause.LOAD, None),
    "poles-opened": (LOAD, result(open_poles=WHOLE_LINE), Cause.INTERRUPTION, None),
    "aftermath": (SAG, result(sees_the_supply=False), Cause.UPSTREAM_SAG, None),
    "sag-from-outside": (SAG, result(current_a=12), Cause.UPSTREAM_SAG, None),
    "broken-conductor": (LOAD, result(open_poles=ONE_POLE), Cause.BROKEN_CONDUCTOR, None),
    "nothing-fits": (DOUBTFUL_SAG, result(screens=False), Cause.SHORT_CIRCUIT, NOTHING_FITS),
    "bad-channel": (FAULT, result(rejects_a_channel=True, **STILL), Cause.BAD_CHANNEL, None),
    "no-witness": (FAULT, result(no_fault=NOTHING, lacks_a_current=True), Cause.SHORT_CIRCUIT, NO_WITNESS),
    "fault-or-source": (
        DOUBTFUL_SAG,
        result(no_fault=Record(cause=Cause.SAG_OF_UNKNOWN_ORIGIN)),
        Cause.SHORT_CIRCUIT,
        BOTH_FIT,
    ),
    "device-or-source": (FAULT, result(no_fault=Record(cause=Cause.CAPACITOR), **LIGHT), Cause.CAPACITOR, None),
    "clock-jump": (LOAD, result(rejected=("a clock",), **STILL), Cause.CLOCK_JUMP, None),
    "measured-generator": (FAULT, result(no_fault=NOTHING, generation_changed=True, **LIGHT), Cause.GENERATOR, None),
    "nothing-inside": (SAG, result(no_fault=NOTHING), Cause.UPSTREAM_SAG, None),
    "fault-or-nothing": (FAULT, result(no_fault=NOTHING, **LIGHT), Cause.SHORT_CIRCUIT, BOTH_FIT),
    "passes-through": (FAULT, result(no_fault=NOTHING, passes_through=True), Cause.THROUGH_FAULT, None),
    "beyond-the-model": (FAULT, result(like_load=True, **LIGHT), Cause.SHORT_CIRCUIT, None),
    "load": (FAULT, result(current_a=2, **LIGHT), Cause.LOAD, None),
    "faint": (FAULT, result(null_chi2=70, **LIGHT), Cause.SHORT_CIRCUIT, BOTH_FIT),
    "fault-by-rejection": (LOAD, result(rejects_a_channel=True), Cause.SHORT_CIRCUIT, NO_WITNESS),
    "not-a-resistor": (MOTOR, result(fits=False), Cause.MOTOR_START, None),
    "fault-misfits": (SAG, result(fits=False), Cause.SHORT_CIRCUIT, NOTHING_FITS),
    "fault-fits": (LOAD, result(), Cause.SHORT_CIRCUIT, None),
}


@pytest.mark.parametrize("name", ROWS)
def test_a_row_gives_its_cause_and_its_doubt(name):
    rules, model, cause, doubt = ROWS[name]
    decision = decide(rules, model, 10, follows_a_fault=name == "aftermath")
    assert (decision.rule, decision.cause, decision.doubt) == (name, cause, doubt)
    assert (decision.kind == "fault") == (cause in (Cause.SHORT_CIRCUIT, Cause.BROKEN_CONDUCTOR))


def test_a_switching_that_fits_only_as_a_fault_of_next_to_no_current_is_no_fault():
    assert decide(LOAD, result(fitted_a=2), 10).kind == "switching"
    assert decide(LOAD, result(fitted_a=20), 10).kind == decide(FAULT, result(fitted_a=2), 10).kind == "fault"


def test_doubt_makes_no_fault_of_what_does_not_look_like_one():
    assert decide(LOAD, result(screens=False, **LIGHT), 10).kind == "switching"


def test_the_manual_and_these_tests_have_every_row_in_order():
    page = (Path(__file__).parents[2] / "docs" / "location.md").read_text()
    documented = re.findall(r"^\| `([a-z-]+)` \|", page.partition("## The decision table")[2], re.MULTILINE)
    assert documented[1:] == list(ROWS) == [RULES_ONLY, *(row.name for row in TABLE)]

"""What a calibration changed, what it left out, and how much it helps."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from faultlocus.algorithms.calibration.calibrator import AGREEING_WEIGHT, Pass
from faultlocus.algorithms.calibration.history import Observation
from faultlocus.algorithms.calibration.ratios import check_samples
from faultlocus.algorithms.calibration.validation import Miss, Trial
from faultlocus.grid.calibration import Calibration, channel_subject
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.network_state import NetworkState

SIGNIFICANT_SIGMAS = 2
FEW_WINDOWS = 10
PERCENT, DEGREES = ("%", 100), ("deg", 180 / math.pi)
# The loads' angles and unbalance are learnt too, but say little to a reader.
QUANTITIES = {
    "gain_ratio": ("ratio error", PERCENT),
    "gain_angle": ("phase error", DEGREES),
    "all_lines": ("length of all lines", PERCENT),
    "all_resistance": ("resistance of all lines", PERCENT),
    "earth_resistance": ("earth return resistance", PERCENT),
    "earth_reactance": ("earth return reactance", PERCENT),
    "charging": ("capacitance of all lines", PERCENT),
    "code_resistance": ("resistance", PERCENT),
    "code_reactance": ("reactance", PERCENT),
    "line": ("length", PERCENT),
    "line_resistance": ("resistance", PERCENT),
    "transformer": ("admittance", PERCENT),
    "load": ("share of the demand", PERCENT),
}


@dataclass(frozen=True)
class Change:
    subject: str  # empty for the whole site
    quantity: str
    amount: float  # what is found, less what the model or the nameplate says
    sd: float
    unit: str


@dataclass(frozen=True)
class Outcome:
    """For one confirmed fault."""

    time: str
    element: str
    finding_used: bool
    before: Miss
    after: Miss


@dataclass(frozen=True)
class Report:
    steady_samples: int
    faults: int
    findings_used: int
    parameters: int
    changes: list[Change]  # those that the data show clearly, the clearest first
    phases: dict[str, str]
    leave_one_out: list[Outcome]
    warnings: list[str]


def report_of(
    grid: MeteredNetwork,
    observations: Sequence[Observation],
    learnt: Pass,
    calibration: Calibration,
    trials: Sequence[Trial],
) -> Report:
    used = {usage.observation: usage for usage in learnt.usages}
    return Report(
        steady_samples=sum(not each.is_fault for each in used),
        faults=sum(each.is_fault for each in used),
        findings_used=sum(usage.uses_finding for usage in learnt.usages),
        parameters=len(calibration.parameters),
        changes=sorted(_changes(grid, learnt, calibration), key=lambda change: -abs(change.amount) / change.sd),
        phases=dict(calibration.phases),
        leave_one_out=[
            Outcome(
                _time(each.observation), each.place[0], used[each.observation].uses_finding, each.before, each.after
            )
            for each in trials
        ],
        warnings=list(_warnings(grid, observations, learnt)),
    )


def _changes(grid: MeteredNetwork, learnt: Pass, calibration: Calibration) -> Iterator[Change]:
    sigmas = learnt.stated_sigma * np.sqrt(1 - (calibration.reduction**2).sum(axis=1))
    names = {name: element.name for name, element in grid.network.elements.items()}
    names |= {channel_subject(channel): channel.label for channel in grid.site.channels}
    for (family, subject), mean, sigma in zip(calibration.parameters, calibration.mean, sigmas, strict=True):
        if family in QUANTITIES and abs(mean) > SIGNIFICANT_SIGMAS * sigma:
            quantity, (unit, factor) = QUANTITIES[family]
            amount, sd = (round(float(each * factor), 3) for each in (mean, sigma))
            yield Change(names.get(subject, subject), quantity, amount, max(sd, 0.001), unit)


def _warnings(grid: MeteredNetwork, observations: Sequence[Observation], learnt: Pass) -> Iterator[str]:
    usages = learnt.usages
    # A wiring error would be learnt as errors of the lines, and a line's length can hide a CT's ratio.
    switches = usages[-1].observation.state.switches
    steps = [usage.observation.step for usage in usages if usage.observation.state.switches == switches]
    for finding in check_samples(grid.site, grid.with_state(NetworkState(switches=switches)), steps):
        if finding.kind not in ("missing", "unlocked"):
            yield f"{finding.message} Settle this with `faultlocus check` before you use the calibration."
    if lacking := len(observations) - len(usages):
        yield f"{lacking} windows are left out, as the network was dead before them or the model has no solution there."
    for channel, count in Counter(each for usage in usages for each in usage.rejected_channels).items():
        yield (
            f"{grid.site.channels[channel].label} contradicts the other channels in {count} of {len(usages)} windows, "
            "and is not calibrated from those. Run `faultlocus check`."
        )
    for usage in usages:
        if usage.observation.found and not usage.uses_finding:
            yield (
                f"The finding of {_time(usage.observation)} on {usage.observation.found[0]} contradicts the data, "
                "and is not used. Check its line and its distance from the line's first bus."
            )
    for is_fault, kind in ((True, "faults"), (False, "steady samples")):
        alike = [usage for usage in usages if usage.observation.is_fault == is_fault]
        if odd := [_time(usage.observation) for usage in alike if usage.weight < AGREEING_WEIGHT]:
            yield (
                f"{len(odd)} of {len(alike)} {kind} disagree with the rest of the history, and count for less; "
                f"the first is at {odd[0]}."
            )
    if len(usages) < FEW_WINDOWS:
        yield f"The history has only {len(usages)} windows. Steady samples count once each half hour."


def _time(observation: Observation) -> str:
    return f"{datetime.fromtimestamp(observation.time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"

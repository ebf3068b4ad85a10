"""An event in the words that an operator passes on to a crew."""

from pydantic import Field

from faultlocus.algorithms.detector_names import DETECTORS, OTHER_DETECTORS
from faultlocus.algorithms.refinement.records import FieldReport
from faultlocus.events import Event, FaultType, Kind, Location, Record
from faultlocus.service.archive.records import Entry
from faultlocus.service.archive.reviews import Outcome, Recurrence, Result

KIND_WORDS: dict[Kind, str] = {
    "fault": "Fault",
    "external": "Outside the network",
    "switching": "Switching",
    "data": "Measurement problem",
}
# Below this the named line is only the best of several, and the sentence must not sound sure of it.
LIKELY_PROBABILITY = 2 / 3
RESULT_WORDS: dict[Result, str] = {
    "cleared_itself": "Cleared itself",
    "reclose_held": "Reclose held",
    "supply_off": "Supply still off",
    "supply_restored": "Supply restored",
    "unknown": "Outcome unknown",
}
MAX_CLOCK_LEAD_S = 5.0  # of the PMUs over the service's own clock


class DetectorResult(Record):
    name: str
    watches: str | None
    fired: bool


class Explanation(Record):
    """Text for people. Its wording may change, so programs should read the event's own fields."""

    sentence: str = Field(description="The whole answer in one line.")
    headline: str = Field(description="What happened.")
    place: str | None = Field(None, description="The line and the distance along it.")
    reach: str | None = Field(None, description="The distance from the substation.")
    patrol: str | None = Field(None, description="How much line to patrol.")
    certainty: str | None = Field(None, description="How sure the line is.")
    device: str | None = Field(None, description="The nearest switch or fuse towards the source.")
    doubts: list[str] = Field(default_factory=list, description="Reasons to trust the answer less.")
    detectors: list[DetectorResult] = Field(default_factory=list, description="Those that stayed quiet too.")
    outcome: str | None = Field(None, description="How the incident ended.")
    operated: str | None = Field(None, description="The device that probably operated.")
    recurrence: str | None = Field(None, description="That faults keep recurring at this place.")
    evidence: list[str] = Field(default_factory=list, description="One line for each of `review.evidence`.")


def describe(event: Event) -> str:
    """For example: "Phase A to earth, 1.2 kA, line L55, 44 m from bus 54, 1.3 km from the substation; patrol 60 m"."""
    return explain(event).sentence


def explain(event: Event) -> Explanation:
    headline, location = _headline(event), event.location
    operated = _operated(event.fuse) if event.fuse else None
    if location is None:
        sentence = f"{headline}; not located" if event.kind == "fault" else headline
        return Explanation(
            sentence=sentence, headline=headline, doubts=_doubts(event), detectors=_detectors(event), operated=operated
        )
    probability = _line_probability(event, location)
    place, patrol = place_words(location), _patrol(event)
    if probability is not None and probability < LIKELY_PROBABILITY:
        place = f"best guess: {place}"
    reach = None if location.from_source_m is None else f"{length_words(location.from_source_m)} from the substation"
    return Explanation(
        sentence=", ".join(filter(None, [headline, place, reach])) + (f"; patrol {patrol}" if patrol else ""),
        headline=headline,
        place=_capitalised(place),
        reach=reach,
        patrol=patrol,
        certainty=None if probability is None else f"{probability_words(probability)} on this line",
        device=short_name(location.upstream_device) if location.upstream_device else None,
        doubts=_doubts(event),
        detectors=_detectors(event),
        operated=operated,
    )


def explain_entry(entry: Entry) -> Explanation:
    """With what the archive knows beyond the event itself."""
    words, derived = explain(entry.answer), entry.derived
    doubts = [*words.doubts, *(derived.narrowed.warnings if derived.narrowed else ())]
    if entry.received_us and (lead_s := (entry.event.time - entry.received).total_seconds()) > MAX_CLOCK_LEAD_S:
        doubts.append(f"Its time stamp is {duration_words(lead_s)} ahead of the service's clock.")
    changes: dict[str, object] = {
        "doubts": doubts,
        "evidence": [report_words(each.report) for each in entry.review.evidence],
        "recurrence": derived.recurrence and _recurrence(derived.recurrence),
    }
    if outcome := derived.outcome:
        changes |= {"outcome": _outcome(outcome), "operated": outcome.device and _operated(outcome.device)}
    return words.model_copy(update=changes)


def device_words(name: str) -> str:
    """`Recloser.m8` as on a drawing: Recloser M8."""
    kind = name.partition(".")[0].lower()
    return f"{ {'recloser': 'Recloser', 'fuse': 'Fuse', 'relay': 'Breaker'}.get(kind, 'Switch') } {short_name(name)}"


def report_words(report: FieldReport) -> str:
    name = short_name(report.name)
    if report.kind == "indicator":
        return f"The indicator on {name} {'flagged' if report.observed else 'did not flag'}"
    if report.kind == "device":
        device = device_words(report.name) if "." in report.name else name
        return f"{device} {'operated' if report.observed else 'did not operate'}"
    return f"Customers at {name} {'are out' if report.observed else 'have supply'}"


def duration_words(duration_s: float) -> str:
    if duration_s < 90:
        return f"{duration_s:.0f} s"
    return f"{duration_s / 60:.0f} min" if duration_s < 5400 else f"{duration_s / 3600:.0f} h"


def short_name(name: str) -> str:
    """`Line.l55` as on a drawing: L55."""
    return name.split(".", 1)[-1].upper()


def fault_type_words(fault_type: FaultType) -> str:
    phases = fault_type.removesuffix("G")
    if phases == fault_type and len(phases) == 2:
        return f"Phase {phases[0]} to phase {phases[1]}"
    subject = {1: f"Phase {phases}", 2: f"Phases {' and '.join(phases)}", 3: "All three phases"}[len(phases)]
    return subject if phases == fault_type else f"{subject} to earth"


def place_words(location: Location) -> str:
    line, start = f"line {short_name(location.element)}", location.from_bus.upper()
    if location.bus:
        return f"{line}, at bus {location.bus.upper()}"
    # A method that names only the line gives its exact middle and no distance.
    if location.distance_m is None and location.fraction == 0.5:
        return f"{line}, between buses {start} and {location.to_bus.upper()}"
    if location.distance_m is None:
        return f"{line}, {location.fraction * 100:.0f} % of the way from bus {start} to bus {location.to_bus.upper()}"
    return f"{line}, {length_words(location.distance_m)} from bus {start}"


def length_words(length_m: float) -> str:
    """To the metre below 1 km, and to 10 m above: a crew drives by these figures."""
    if round(length_m) < 1000:
        return f"{length_m:.0f} m"
    return f"{round(length_m / 1000, 2):g} km"


def current_words(current_a: float) -> str:
    return f"{current_a:.0f} A" if round(current_a) < 1000 else f"{current_a / 1000:.1f} kA"


def probability_words(probability: float) -> str:
    """Never 0 or 100 %: no answer is certain."""
    if probability > 0.99:
        return "over 99 %"
    return "under 1 %" if probability < 0.01 else f"{probability * 100:.0f} %"


def _headline(event: Event) -> str:
    if event.kind != "fault":
        kind, cause = KIND_WORDS[event.kind], event.cause
        if not cause:
            return kind
        return _capitalised(cause) if kind.lower() in cause else f"{kind}: {cause}"
    if phases := event.open_phases:
        return f"Broken conductor, phase{'s' * (len(phases) > 1)} {' and '.join(phases)}"
    what = fault_type_words(event.fault_type) if event.fault_type else "Fault of unknown type"
    return what if event.current_a is None else f"{what}, {current_words(event.current_a)}"


def _operated(name: str) -> str:
    """A fuse that the model lacks goes by the first line of its lateral."""
    return f"The fuse of line {short_name(name)}" if name.lower().startswith("line.") else device_words(name)


def _outcome(outcome: Outcome) -> str:
    shots = len(outcome.shots)
    return RESULT_WORDS[outcome.result] + (f" after {shots} shots" if shots > 1 else "")


def _recurrence(recurrence: Recurrence) -> str:
    trend = f", and {recurrence.trend}" if recurrence.trend in ("rising", "falling") else ""
    return f"{recurrence.count} temporary faults at this place, {recurrence.last_30_days} within 30 days{trend}"


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def _line_probability(event: Event, location: Location) -> float | None:
    if not event.search:
        return None
    return sum(span.probability for span in event.search if span.element.lower() == location.element.lower())


def _patrol(event: Event) -> str | None:
    lines = len({span.element for span in event.search})
    lengths_m = [span.length_m for span in event.search if span.length_m is not None]
    if not lengths_m or len(lengths_m) < len(event.search):
        return f"{lines} lines" if lines > 1 else None
    return length_words(max(sum(lengths_m), 1)) + (f" on {lines} lines" if lines > 1 else "")


def _doubts(event: Event) -> list[str]:
    """The event's warnings, then the channels that were left out, gathered by reason."""
    by_reason: dict[str, list[str]] = {}
    for exclusion in event.excluded:
        by_reason.setdefault(exclusion.reason, []).append(exclusion.channel)
    left_out = (f"Left out ({reason}): {_few(_by_station(channels))}" for reason, channels in by_reason.items())
    return [*event.warnings, *left_out]


def _by_station(channels: list[str]) -> list[str]:
    """Three or more channels of one station are counted, not named."""
    stations: dict[str, list[str]] = {}
    for channel in channels:
        stations.setdefault(channel.rpartition("/")[0], []).append(channel)
    return [
        name
        for station, own in stations.items()
        for name in ([f"{len(own)} channels of {station}"] if station and len(own) > 2 else own)
    ]


def _detectors(event: Event) -> list[DetectorResult]:
    """None at all for an event that no detector raised, such as one from meter readings."""
    names = dict.fromkeys([*DETECTORS, *event.detectors]) if event.detectors else {}
    watches = DETECTORS | OTHER_DETECTORS
    return [DetectorResult(name=name, watches=watches.get(name), fired=name in event.detectors) for name in names]


def _few(names: list[str], limit: int = 6) -> str:
    return ", ".join(names[:limit]) + (f" and {len(names) - limit} more" if len(names) > limit else "")

"""What a check has to say, in words and as changes to the site file."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from faultlocus.algorithms.commissioning.corrections import Changes, Correction, Kind, site_changes
from faultlocus.grid.site import Site

SUBTLE_KINDS = ("ratio", "clock", "bus", "dead")

Named = tuple[str, Correction]  # with the name of the station or measurement that it corrects


@dataclass(frozen=True)
class Finding:
    kind: Kind
    message: str
    changes: Changes = field(default_factory=dict)  # each entry with all that is wrong with it corrected


def findings_of(site: Site, corrections: Sequence[Named], or_else: str | None = None) -> list[Finding]:
    """`or_else` explains the subtle errors among them about as well."""
    changes, findings = site_changes(site, [each for _, each in corrections]), []
    for name, correction in corrections:
        alternatives = [each.words for each in correction.alternatives]
        alternatives += [or_else] if or_else and correction.kind in SUBTLE_KINDS else []
        entries = sorted({site.channels[channel].measurement for channel in correction.channels})
        message = with_alternatives(f"{name}: {correction.words}", alternatives)
        findings.append(Finding(correction.kind, message, {number: changes[number] for number in entries}))
    return findings


def with_alternatives(message: str, alternatives: Sequence[str]) -> str:
    """Each alternative is cut to its first sentence, which names the error."""
    return "".join([f"{message}.", *dict.fromkeys(f" Or else {each.partition('. ')[0]}." for each in alternatives)])

"""A restoration plan in sentences."""

from collections.abc import Iterable

from faultlocus.algorithms.restoration.records import HealthySection, Impact, RestorationPlan

ROUNDING_KW = 1.0


def steps_of(plan: RestorationPlan) -> list[str]:
    feeding = [point for point in plan.isolate if point.can_feed]
    to_open = [f"{point.name} at bus {point.bus}" for point in feeding if not point.already_open]
    beyond_kw = plan.isolated.load_kw + sum(section.impact.load_kw for section in plan.sections)
    breaker = ["the feeder's breaker"] if plan.interrupted.load_kw > beyond_kw + ROUNDING_KW else []
    templates = {
        "Open {}, or confirm the open position.": to_open,
        "Keep {} open.": [point.name for point in feeding if point.already_open],
        "The model shows no source beyond {}. Open there too if the work rules ask for it.": [
            point.name for point in plan.isolate if not point.can_feed and not point.already_open
        ],
        "Disconnect {}, which can feed the isolated zone.": [
            unit.element for unit in plan.generators if unit.in_isolated_zone
        ],
        "Confirm that no island is kept live by {}.": [
            unit.element for unit in plan.generators if not unit.in_isolated_zone
        ],
        "Close {} to restore supply up to the isolated zone.": plan.reclose if plan.tripped else breaker,
    }
    steps = [template.format(_listed(names)) for template, names in templates.items() if names]
    steps += [_tie_step(section) for section in plan.sections if section.ties]
    return [*steps, f"Until the repair, {_amount(plan.remaining)} will stay out."]


def _tie_step(section: HealthySection) -> str:
    what, best = f"{_amount(section.impact)} behind {_listed(section.behind)}", section.ties[0]
    if section.close:
        return f"Close {section.close} to restore {what}. The lowest voltage will be {best.min_voltage_pu:.3f} pu."
    return f"Do not close {best.tie.name} for the {what}. {' '.join(best.problems)}"


def _amount(impact: Impact) -> str:
    load = f"{impact.load_kw:,.0f} kW"
    if impact.customers is None:
        return load
    return f"{impact.customers:,} customer{'' if impact.customers == 1 else 's'} ({load})"


def _listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last

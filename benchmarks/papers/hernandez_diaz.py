"""`cutset` and `state-estimation`, as in chapter 5 of Hernández Díaz (2019)."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from faultlocus.algorithms.location.published.cutset import ROOT, CutsetLocator, best_pattern
from faultlocus.algorithms.location.published.state_estimation import StateEstimationLocator
from faultlocus.network_state import NetworkState
from faultlocus.simulators.scenarios import EXACT, FIELD, LAB, Conditions, Fault, Simulator

from .cases import FOLDER, Figure, detected_evidence, exact_evidence, is_right, location_by, metered, only_at

MID_LINE = [Fault(f"Line.l{line}", 0.5, "AG", 0.0) for line in (1, 3, 4, 5)]
ALONG_L4 = [Fault("Line.l4", tenths / 10, "AG", ohm) for tenths in range(1, 10) for ohm in (0.0, 3.0, 5.0)]
GENERATOR_OFF = replace(EXACT, state=NetworkState(switches={"Vsource.dg3": False}))  # the locator is not told

# Table 5.4, measured with real micro-PMUs: the PEF of L1 to L8, by the faulted line and the fraction.
# The paper's headings swap the fractions of L4 and L5.
MEASURED_PEF = {
    (1, 0.5): (0.5002, 0.0003, 0.0062, 0.0088, 0.0050, 0.0011, 0.0035, 0.0040),
    (3, 0.5): (0.0003, 1.0004, 0.4977, 0.0065, 0.0047, 0.0026, 0.0026, 0.0061),
    (4, 0.8): (0.0010, 0.9999, 1.0048, 0.8018, 0.0061, 0.0014, 0.0023, 0.0101),
    (5, 0.5): (0.0005, 0.9998, 0.0016, 0.0076, 0.5016, 0.0035, 0.0005, 0.0121),
    (8, 0.2): (0.0005, 0.9990, 0.0023, 0.0029, 1.0012, 0.0028, 0.0016, 0.2032),
}
PARENTS = [ROOT, ROOT, 1, 2, 1, 4, 5, 4]  # of L1 to L8, counted from 0
PAPERS_THRESHOLD = 0.0005

SOURCE_BUSES = ("650", "634", "680")
BUSES_MEASURED = {75: 10, 60: 8}  # of 13, by the paper's percentage


def cutset_error_percent(faults: list[Fault], conditions: Conditions = EXACT) -> float:
    """The largest, in per cent of the line."""
    grid = metered(FOLDER / "microgrid.dss")
    simulator, locator, errors = Simulator(grid), CutsetLocator(grid), []
    for fault in faults:
        found = locator.locate(exact_evidence(simulator.run(fault, conditions=conditions, seconds=0))).location
        errors.append(100 * abs(found.fraction - fault.fraction) if found.element == fault.place else np.inf)
    return max(errors)


def line_from_pef(pef: tuple[float, ...]) -> tuple[int, float]:
    cut, pattern = best_pattern(np.array(pef), PARENTS, np.ones(len(pef)), list(range(len(pef))))
    return cut + 1, float(pattern[cut])


def right_line_shares(placements: int, conditions: Conditions = LAB) -> dict[int, list[float]]:
    """By percentage of buses measured, for random placements: the share of the paper's 24 faults on the right line.

    The paper does not say which buses it measured, only that the sources' currents were among them.
    """
    grid = metered(FOLDER / "ieee13_modified.dss")
    simulator, locator, rng = Simulator(grid), StateEstimationLocator(grid), np.random.default_rng(0)
    faults = [Fault(line.name, 0.5, kind, 0.0) for line, kind in product(grid.watched_lines, ("AG", "ABCG"))]
    runs = [simulator.run(fault, conditions=conditions, seed=seed) for seed, fault in enumerate(faults)]
    cases = [(run, detected_evidence(grid.site, run)) for run in runs]
    others = sorted(set(grid.network.bus_nodes) - set(SOURCE_BUSES))

    def share(buses: list[str]) -> float:
        found = [(location_by(locator, only_at(buses, grid.site, evidence)), run) for run, evidence in cases]
        return float(np.mean([is_right(*pair) for pair in found]))

    shares = {}
    for percent, count in BUSES_MEASURED.items():
        chosen = rng.permutation(list(combinations(others, count - len(SOURCE_BUSES))))[:placements]
        shares[percent] = [share([*SOURCE_BUSES, *buses]) for buses in chosen]
    return shares


def figures() -> Iterator[Figure]:
    for what, paper, faults, conditions in (
        ("solid faults at mid-line", "0.044 %", MID_LINE, EXACT),
        ("along L4 with 0, 3 and 5 Ω", "0.2 %", ALONG_L4, EXACT),
        ("all of those with a generator off", "unchanged", MID_LINE + ALONG_L4, GENERATOR_OFF),
    ):
        yield Figure(f"`cutset`, largest error: {what}", paper, f"{cutset_error_percent(faults, conditions):.4f} %")
    right = sum(line_from_pef(pef)[0] == line for (line, _), pef in MEASURED_PEF.items())
    by_paper = sum(
        pef.index(min(share for share in pef if share > PAPERS_THRESHOLD)) + 1 == line
        for (line, _), pef in MEASURED_PEF.items()
    )
    yield Figure("`cutset`, right lines in table 5.4", "5 of 5", f"{right} of 5 (the paper's own rule: {by_paper})")
    for name, conditions in ("lab", LAB), ("field", FIELD):
        for (percent, shares), paper in zip(right_line_shares(20, conditions).items(), ("92 %", "88 %"), strict=True):
            yield Figure(
                f"`state-estimation`, right line with {percent} % of buses, {name}",
                paper if conditions is LAB else "",
                f"{100 * np.mean(shares):.1f} % (worst of 20 placements: {100 * min(shares):.0f} %)",
            )

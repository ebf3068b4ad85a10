import numpy as np
import pytest

from benchmarks.papers import jimenez_prada as paper
from benchmarks.papers.cases import FOLDER, exact_evidence, metered
from faultlocus.algorithms.location.base import UnsuitableError
from faultlocus.algorithms.location.published.balance import Imbalance
from faultlocus.algorithms.location.published.sensitivity import SensitivityLocator, fault_indices
from faultlocus.simulators.scenarios import EXACT, Fault, LoadChange, Simulator

FIVE_BUS = FOLDER / "five_bus.dss"


@pytest.fixture(scope="module")
def system():
    return paper.FiveBus()


@pytest.mark.parametrize("ohm", paper.RESISTANCES_OHM)
def test_every_line_and_bus_grid_connected_and_islanded(system, ohm):
    assert all(system.verdicts(ohm))


def test_it_stays_quiet_on_load_changes(system):
    assert system.answers_to_load_changes() == 0


def test_the_indices_are_those_of_the_papers_jacobian():
    """Equations 3.19 to 3.27 as printed, for a small change at a bus with one unloaded line to a stiff neighbour."""
    line_s, before_v, change_v = 1 / (0.2 + 0.5j), 7620, -0.3 - 0.2j

    def injected_va(magnitude_v, angle):
        voltage_v = magnitude_v * np.exp(1j * angle)
        return voltage_v * np.conj(line_s * (voltage_v - before_v))

    by_angle, by_magnitude = injected_va(before_v, 1e-7) / 1e-7, injected_va(before_v + 1e-3, 0) / 1e-3
    n, t = by_angle.real, by_angle.imag
    m = by_magnitude.real / n - by_magnitude.imag / t
    s_vp, s_vq = 1 / (m * n), -1 / (m * t)
    during_v = before_v + change_v
    c_p = -s_vp / s_vq * injected_va(abs(during_v), np.angle(during_v)).real
    c_v = -(abs(during_v) - before_v) / s_vq

    imbalance = Imbalance(*(np.array([value]) for value in (-line_s * change_v, 0.0, before_v, during_v)))
    indices = fault_indices(imbalance, np.array([line_s]))
    assert (indices.c_p[0], indices.c_f[0]) == pytest.approx((c_p, c_p * c_v), rel=1e-3)


def test_both_indices_are_given_by_bus_and_phase(system):
    run = system.simulator.run(Fault("Line.l3", 0.25, "BG", 30.0), conditions=EXACT, seconds=0)
    answer = system.locator.locate(exact_evidence(run))
    assert answer.details["picked_up"] == ["2", "4"]
    assert answer.location.fraction == pytest.approx(0.25, abs=1e-3)
    for index in ("c_p_kvar", "c_f_kvar2"):
        large = {bus + phase for bus, row in answer.details[index].items() for phase in row if abs(row[phase]) > 1}
        assert large == {"2B", "4B"}


def test_voltages_alone_will_do():
    grid = metered(FIVE_BUS, currents=())
    run = Simulator(grid).run(Fault("Line.l1", 0.8, "ABC", 30.0), conditions=EXACT, seconds=0)
    found = SensitivityLocator(grid).locate(exact_evidence(run)).location
    assert (found.element, found.fraction) == ("Line.l1", pytest.approx(0.8, abs=1e-3))


def test_a_metered_load_leaves_the_indices_at_rest():
    grid = metered(FIVE_BUS, currents=[("4", "Load.c2")])
    run = Simulator(grid).run(LoadChange("Load.c2", 3), conditions=EXACT, seconds=0)
    with pytest.raises(UnsuitableError, match="no bus with both indices"):
        SensitivityLocator(grid).locate(exact_evidence(run))

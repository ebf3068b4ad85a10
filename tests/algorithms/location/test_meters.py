import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.papers.cases import FOLDER, metered
from faultlocus.algorithms.location.base import UnsuitableError
from faultlocus.algorithms.location.published.meters import MAX_METERS, MeterReading, locate_from_meters
from faultlocus.errors import InputError
from faultlocus.simulators.scenarios import EXACT, Fault, Simulator

IEEE13 = FOLDER / "ieee13_modified.dss"
BUSES = ["650", "634", "646", "675", "680"]
NORMAL = dict.fromkeys("ABC", 2400.0)


@pytest.fixture(scope="module")
def grid():
    """Its own PMU plays no part."""
    return metered(IEEE13, ["650"], ())


def reading(bus, before_v=NORMAL, during_v=NORMAL):
    return MeterReading(bus=bus, before_v=before_v, during_v=during_v)


@pytest.mark.parametrize("fault_type", ["BG", "CA", "ABG"])
def test_whole_volts_give_the_place_and_the_type(grid, fault_type):
    run = Simulator(metered(IEEE13, BUSES, ())).run(Fault("Line.632-671", 0.4, fault_type), conditions=EXACT, seconds=0)
    volts = np.abs(run.steady[:2]).round().reshape(2, -1, 3).swapaxes(0, 1)
    readings = [
        reading(bus, *(dict(zip("ABC", state, strict=True)) for state in states))
        for bus, states in zip(BUSES, volts, strict=True)
    ]
    answer = locate_from_meters(grid, readings)
    assert (answer.location.element, answer.location.fraction) == ("Line.632-671", pytest.approx(0.4, abs=0.02))
    assert answer.details["fault_type"] == fault_type


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (reading("6344"), r"readings\[1\]: the model has no bus '6344'. Did you mean '634'"),
        (reading(650), "given twice"),
        (reading("634", dict.fromkeys("ABC", 4160)), "is at 2402 V from phase to earth"),
        (reading("634", dict.fromkeys("ABC", 2.4)), "is at 2402 V from phase to earth"),
        (reading("634", during_v=dict.fromkeys("ABC", 1e300)), "is at 2402 V from phase to earth"),
    ],
)
def test_a_wrong_reading_is_named(grid, second, message):
    with pytest.raises(InputError, match=message):
        locate_from_meters(grid, [reading("650"), second])


def test_too_much_and_too_little(grid):
    with pytest.raises(InputError, match="limit"):
        locate_from_meters(grid, [reading("650")] * (MAX_METERS + 1))
    with pytest.raises(UnsuitableError, match="at least 2"):
        locate_from_meters(grid, [])
    with pytest.raises(UnsuitableError, match="needs a sag"):
        locate_from_meters(grid, [reading("650"), reading("634")])
    with pytest.raises(ValidationError, match="same phases"):
        reading("650", during_v={"A": 1200})


def test_a_sag_that_no_fault_here_could_cause_is_refused(grid):
    readings = [reading(bus, during_v=dict.fromkeys("ABC", 600 if bus == "650" else 2400)) for bus in BUSES]
    with pytest.raises(UnsuitableError, match="explains the sags"):
        locate_from_meters(grid, readings)

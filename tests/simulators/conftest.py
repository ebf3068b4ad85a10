import pytest

from faultlocus.simulators.scenarios import Simulator


@pytest.fixture(scope="session")
def demo():
    return Simulator.of()

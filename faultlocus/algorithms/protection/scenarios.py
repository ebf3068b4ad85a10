"""The network as it stands in each scenario of a study."""

from dataclasses import replace

import numpy as np

from faultlocus.algorithms.network.linear import LinearNetwork
from faultlocus.errors import InputError
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Network, Source, with_earth
from faultlocus.grid.relay_study import Scenario, Study
from faultlocus.network_state import NetworkState
from faultlocus.phasors import Complexes


def scenario_grids(study: Study, grid: MeteredNetwork) -> dict[str, MeteredNetwork]:
    model_v = with_earth(LinearNetwork(grid).normal_v)
    grids = {}
    for name, scenario in study.scenarios.items():
        try:
            grids[name] = MeteredNetwork(grid.site, _in_scenario(grid.network, scenario, model_v))
        except InputError as error:
            raise InputError(f"scenarios.{name}: {error}") from None
    return grids


def _in_scenario(network: Network, scenario: Scenario, model_v: Complexes) -> Network:
    devices = network.devices
    opened, closed = ({network.element(name).name for name in names} for names in (scenario.open, scenario.close))
    if both := opened & closed:
        raise InputError(f"{min(both)} is both open and closed")
    shares = {network.element(name).name: share for name, share in scenario.output.items()}
    producers = {source.element for source in network.sources} | {
        name for name, is_generator in zip(devices.element, devices.is_generator, strict=True) if is_generator
    }
    if others := shares.keys() - producers:
        raise InputError(f"output: {min(others)} is neither a source nor a generator")
    if all(source.element in opened for source in network.sources):
        raise InputError("every source is open. Model a generator that can supply an island as a `Vsource`.")

    scales = [
        0 if name in opened else shares.get(name, 1) if is_generator else scenario.demand
        for name, is_generator in zip(devices.element, devices.is_generator, strict=True)
    ]
    switched = network.with_state(NetworkState(switches={name: name in closed for name in opened | closed}))
    return replace(
        switched,
        devices=replace(devices, power_va=devices.power_va * np.array(scales)),
        sources=tuple(
            _dispatched(network, source, shares.get(source.element, 1), model_v) for source in network.sources
        ),
    )


def _dispatched(network: Network, source: Source, share: float, model_v: Complexes) -> Source:
    """A machine that delivers less keeps its impedance: its EMF moves nearer to its terminal voltage."""
    terminal_v = model_v[network.element(source.element).nodes[0]]
    return replace(source, emf_v=terminal_v + share * (source.emf_v - terminal_v))

"""The prior of the static parameters, with what calibration has learnt of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from faultlocus.algorithms.estimation.parameters import StaticParameters
from faultlocus.algorithms.network.lines import Lines
from faultlocus.grid.calibration import WHOLE_SITE, ParameterName, channel_subject, code_subject
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.rephasing import rephased
from faultlocus.phasors import Floats

# The families that can be learnt, each with the share of its standard deviation that changes with time, and so
# is never learnt. The keys are stored in calibration files.
VARYING_SHARES = {
    "gain_ratio": 0.15,  # temperature, burden and the size of the current
    "gain_angle": 0.15,
    "line": 0.1,
    "line_resistance": 0.1,  # each line is warmed by its own load
    "code_resistance": 0.1,
    "code_reactance": 0.1,
    "all_lines": 0.1,
    "all_resistance": 0.8,  # the weather
    "earth_resistance": 0.2,  # wet and dry soil
    "earth_reactance": 0.1,
    "line_charging": 0.2,
    "charging": 0.2,
    "charging_loss": 0.5,
    "transformer": 0.1,
    "load": 0.65,  # each customer's own hours
    "load_angle": 0.8,
    "load_unbalance": 0.65,
}


@dataclass(frozen=True)
class Learnt:
    """With S the stated standard deviations, the covariance is L Lᵀ, where L = S (1 - U diag(shrinkage) Uᵀ)."""

    mean: Floats  # [parameter], added to the model's own values; for the loads, at the model's demand
    directions: Floats  # U [parameter, direction], with orthonormal columns
    shrinkage: Floats  # [direction]: 0 where nothing was learnt, 1 where all was

    @classmethod
    def nothing(cls, parameter_count: int) -> Self:
        return cls(np.zeros(parameter_count), np.zeros((parameter_count, 0)), np.zeros(0))

    @classmethod
    def of(cls, grid: MeteredNetwork, parameters: StaticParameters, lines: Lines) -> Self:
        """From the site's calibration. A parameter that it lacks, or whose subject was edited, keeps its prior."""
        if (calibration := grid.calibration) is None:
            return cls.nothing(parameters.count)
        outdated = set(calibration.outdated(grid.site, grid.network))
        rows = {
            number: calibration.rows[name]
            for number, name in lasting_names(grid, parameters, lines).items()
            if name in calibration.rows and name[1] not in outdated
        }
        mean, reduction = np.zeros(parameters.count), np.zeros((parameters.count, calibration.reduction.shape[1]))
        mean[list(rows)] = calibration.mean[list(rows.values())]
        reduction[list(rows)] = calibration.reduction[list(rows.values())]
        removed, mixtures = np.linalg.eigh(reduction.T @ reduction)
        removed, mixtures = removed[removed > 1e-6].clip(max=1), mixtures[:, removed > 1e-6]
        return cls(mean, reduction @ (mixtures / np.sqrt(removed)), 1 - np.sqrt(1 - removed))

    def shrunk(self, by_parameter: Floats) -> Floats:
        """(1 - U diag(shrinkage) Uᵀ) times [parameter, ...]."""
        if not len(self.shrinkage):
            return by_parameter
        return np.asarray(by_parameter - self.directions @ ((by_parameter.T @ self.directions) * self.shrinkage).T)


def with_learnt_phases(grid: MeteredNetwork) -> MeteredNetwork:
    if grid.calibration is None or not grid.calibration.phases:
        return grid
    return MeteredNetwork(grid.site, rephased(grid.network, grid.calibration.phases), grid.calibration)


def lasting_names(grid: MeteredNetwork, parameters: StaticParameters, lines: Lines) -> dict[int, ParameterName]:
    """The parameters that can be learnt, by their numbers."""
    devices = grid.network.devices
    branches = [name for name, generates in zip(devices.element, devices.is_generator, strict=True) if not generates]
    loads, branch_counts = (
        list(dict.fromkeys(branches)),
        dict(zip(*np.unique(branches, return_counts=True), strict=True)),
    )
    subjects: dict[str, Iterable[str]] = {
        **dict.fromkeys(("gain_ratio", "gain_angle"), tuple(map(channel_subject, grid.site.channels))),
        **dict.fromkeys(("line", "line_resistance"), tuple(dict.fromkeys(line.name for line in lines.elements))),
        **dict.fromkeys(("code_resistance", "code_reactance"), tuple(map(code_subject, parameters.line_codes))),
        **dict.fromkeys(("load", "load_angle"), loads),
        "line_charging": [line.name for line in lines.elements],
        "transformer": parameters.transformers,
        "load_unbalance": [name for name in branches if branch_counts[name] == 3],
    }
    names: dict[int, ParameterName] = {}
    for family in VARYING_SHARES:
        numbers, seen = range(parameters.count)[getattr(parameters, family)], dict[str, int]()
        for number, subject in zip(numbers, subjects.get(family, [WHOLE_SITE]), strict=True):
            # The branches of a three-phase load share its name, and are told apart as `load_unbalance 2`.
            seen[subject] = seen.get(subject, 0) + 1
            names[number] = (family if seen[subject] == 1 else f"{family} {seen[subject]}", subject.lower())
    return names

"""What the load that was lost says of a fault: it lies beyond the device that cleared it."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import logsumexp

from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.location.likelihood.fit import Fit
from faultlocus.algorithms.location.likelihood.openings import OpeningTest
from faultlocus.phasors import Floats

UNLISTED_DEVICE_ODDS = 0.02  # that a line has a fuse which neither the model nor the start of a lateral suggests
OTHER_CAUSE_ODDS = 0.003  # that the load was lost for another reason, such as contactors that dropped out in the sag
OVER_NOTHING = 25  # χ²


@dataclass(frozen=True)
class Clearing:
    penalty: Floats  # [line of the fit]: -2 ln of the likelihood of the lost load, for a fault there
    fuses: tuple[str | None, ...]  # [line of the fit]: the fuse that then blew, if it was one


def find_clearing(test: OpeningTest, fit: Fit) -> Clearing | None:
    """`test` is of the change from before the fault to after it. None if no opening of the faulted phases fits."""
    if test.null_chi2 < OVER_NOTHING:
        return None
    model, faulted = test.change.model, np.flatnonzero(fit.modes.any(axis=0))
    paths = [model.tree.to_source(line) for line in fit.profile.lines]
    chosen = np.unique(np.concatenate(paths))
    deviance, chi2 = np.full(len(model.lines), np.inf), math.inf
    for poles in (poles for count in range(len(faulted)) for poles in combinations(faulted, count + 1)):
        phases = np.isin(np.arange(3), poles)
        scans = []
        if len(able := chosen[model.lines.has_phase[chosen][:, phases].all(axis=1)]):
            scans.append(test.scan(able, phases))
        if len(moved := chosen[fit.is_moved[chosen]]):
            scans.append(test.scan_moved(moved, int(poles[0])))
        for openings in scans:
            deviance[openings.lines] = np.minimum(deviance[openings.lines], openings.deviance)
            chi2 = min(chi2, openings.chi2.min(initial=math.inf))
    if chi2 > min(test.limit, test.null_chi2 - OVER_NOTHING):
        return None
    fuse_at = {line: _fuse_at(model, line) for line in chosen}
    weight = -(deviance - deviance.min()) / 2
    weight[[line for line in chosen if not (fuse_at[line] or _is_protected(model, line))]] += math.log(
        UNLISTED_DEVICE_ODDS
    )
    penalty = [-2 * logsumexp([*weight[path], math.log(OTHER_CAUSE_ODDS)]) for path in paths]
    likeliest = [path[weight[path].argmax()] for path in paths]
    fuses = tuple(fuse_at[line] if weight[line] > math.log(OTHER_CAUSE_ODDS) else None for line in likeliest)
    return Clearing(np.array(penalty), fuses)


def _is_protected(model: Model, line: int) -> bool:
    return any(device.is_protective for device in model.grid.network.devices_on(model.lines.elements[line]))


def _fuse_at(model: Model, line: int) -> str | None:
    """The model's own fuse on a line, or else the line itself if it has fewer phases than the one that feeds it."""
    element, has_phase = model.lines.elements[line], model.lines.has_phase
    devices = [device for device in model.grid.network.devices_on(element) if device.is_protective]
    if devices:
        return next((device.name for device in devices if device.kind == "fuse"), None)
    above = model.tree.to_source(line)[1:2]
    return element.name if len(above) and has_phase[line].sum() < has_phase[above[0]].sum() else None

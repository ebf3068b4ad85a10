"""Whether a calibrated site still behaves as its calibration says."""

from copy import copy

import numpy as np

from faultlocus.algorithms.commissioning.findings import Finding
from faultlocus.algorithms.estimation.learnt import Learnt
from faultlocus.algorithms.estimation.model import Model
from faultlocus.algorithms.estimation.operating_point import estimate_point
from faultlocus.algorithms.estimation.priors import NOMINAL
from faultlocus.algorithms.estimation.wls import explained
from faultlocus.algorithms.window import Step

DRIFT_CHI2 = 30  # by chance, once in millions of tests
DRIFT_SIGMAS = 3  # how far an instrument may have moved, in the standard deviations of its class
ADVICE = "If the network or an instrument has changed, run `faultlocus calibrate` on data from after the change."


def drift_finding(model: Model, step: Step) -> Finding | None:
    """One instrument's gain has moved, or the data fit the model better without the calibration than with it."""
    point, parameters = estimate_point(model, step, NOMINAL), model.static
    by_parameter = (point.jacobian * point.sigma[:, None]) @ point.whitening
    by_channel = np.stack([by_parameter[parameters.gain_ratio], by_parameter[parameters.gain_angle]], axis=1)
    removed = explained(point.residual, DRIFT_SIGMAS * by_channel)
    if removed.max() < DRIFT_CHI2:
        uncalibrated = copy(model)
        uncalibrated.learnt = Learnt.nothing(parameters.count)
        if point.fits or estimate_point(uncalibrated, step, NOMINAL).chi2 > point.chi2 - DRIFT_CHI2:
            return None
    worst = model.grid.site.channels[int(removed.argmax())]
    return Finding("drift", f"The site has drifted from its calibration, most at {worst.label}. {ADVICE}")

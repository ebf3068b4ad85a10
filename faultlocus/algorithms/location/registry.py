"""The locators by name."""

from collections.abc import Callable

from faultlocus.algorithms.location.base import Locator
from faultlocus.algorithms.location.published.cutset import CutsetLocator
from faultlocus.algorithms.location.published.pca import PcaLocator
from faultlocus.algorithms.location.published.sensitivity import SensitivityLocator
from faultlocus.algorithms.location.published.sparse import SparseLocator
from faultlocus.algorithms.location.published.state_estimation import StateEstimationLocator
from faultlocus.grid.metering import MeteredNetwork

DEFAULT_METHOD = "likelihood"

# The methods that run beside the default one, in the order in which they stand in for it.
OTHER_LOCATORS: dict[str, Callable[[MeteredNetwork], Locator]] = {
    "state-estimation": StateEstimationLocator,
    "cutset": CutsetLocator,
    "sensitivity": SensitivityLocator,
    "pca": PcaLocator,
    "sparse": SparseLocator,
}
NEED_NO_IMPEDANCES = ("pca",)
METHODS = (DEFAULT_METHOD, *OTHER_LOCATORS)

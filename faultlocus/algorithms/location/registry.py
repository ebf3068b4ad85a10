"""The locators by name."""

import logging
from collections.abc import Callable

from faultlocus.algorithms.location.base import Answer, Evidence, Locator
from faultlocus.algorithms.location.published.cutset import CutsetLocator
from faultlocus.algorithms.location.published.pca import PcaLocator
from faultlocus.algorithms.location.published.sensitivity import SensitivityLocator
from faultlocus.algorithms.location.published.sparse import SparseLocator
from faultlocus.algorithms.location.published.state_estimation import StateEstimationLocator
from faultlocus.algorithms.unsuitable import NO_IMPEDANCES, UnsuitableError
from faultlocus.grid.metering import MeteredNetwork

log = logging.getLogger(__name__)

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


class OtherLocators:
    """Builds each locator when it is first asked, as some are slow to build and most sites suit only a few."""

    def __init__(self, grid: MeteredNetwork) -> None:
        self._grid = grid
        self._locators: dict[str, Locator | str] = {}  # or why there is none

    def ask(self, method: str, evidence: Evidence) -> Answer | str:
        """The method's answer, or why it has none."""
        try:
            if method not in self._locators:
                self._locators[method] = self._build(method)
            locator = self._locators[method]
            return locator if isinstance(locator, str) else locator.locate(evidence)
        except UnsuitableError as error:
            return str(error)
        except Exception as error:
            # One method's failure must cost neither the event nor the other answers.
            log.exception("the %s locator failed", method)
            return f"it failed with {type(error).__name__}"

    def _build(self, method: str) -> Locator | str:
        if not self._grid.network.has_impedances and method not in NEED_NO_IMPEDANCES:
            return NO_IMPEDANCES
        try:
            return OTHER_LOCATORS[method](self._grid)
        except UnsuitableError as error:
            return str(error)

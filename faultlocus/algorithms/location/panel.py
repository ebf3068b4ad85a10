"""The locators that run beside the main one."""

import logging

from faultlocus.algorithms.location.base import NO_IMPEDANCES, Answer, Evidence, Locator, UnsuitableError
from faultlocus.algorithms.location.registry import NEED_NO_IMPEDANCES, OTHER_LOCATORS
from faultlocus.events import Event, MethodAnswer
from faultlocus.grid.metering import MeteredNetwork

log = logging.getLogger(__name__)


class Panel:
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


def method_answer(method: str, answer: Answer | str, event: Event) -> MethodAnswer:
    if isinstance(answer, str):
        return MethodAnswer(method=method, reason=answer)
    point, agrees = answer.location, None
    if event.location:
        agrees = (
            point.element == event.location.element
            or (point.bus is not None and point.bus == event.location.bus)
            or any(
                span.element == point.element and span.from_fraction <= point.fraction <= span.to_fraction
                for span in event.search
            )
        )
    return MethodAnswer(method=method, location=point, agrees=agrees, details=answer.details)

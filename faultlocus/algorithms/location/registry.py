"""The locators by name."""

from collections.abc import Callable

from faultlocus.algorithms.location.locator import Locator
from faultlocus.grid.metering import MeteredNetwork

DEFAULT_METHOD = "likelihood"

# The methods that run beside the default one, in the order in which they stand in for it.
OTHER_LOCATORS: dict[str, Callable[[MeteredNetwork], Locator]] = {}
METHODS = (DEFAULT_METHOD, *OTHER_LOCATORS)

"""The options that settle an ambiguous recording, for every command that reads one."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from faultlocus.errors import InputError

if TYPE_CHECKING:
    from faultlocus.grid.settings.recordings import RecordingSettings
    from faultlocus.grid.site import Site

NOMINAL_RANGE_HZ = (10, 400)
NOMINAL_HZ = Annotated[float | None, Option(metavar="HZ", help="The system's frequency, whatever the file says.")]
# Named as in `RecordingSettings`, each with its values and its help.
SETTINGS = {
    "estimator": ("fourier|recursive|cosine", "How phasors are estimated from waveforms."),
    "encoding": ("NAME", "Of text that is not Unicode, such as cp1250."),
    "decimal": ("point|comma", "The decimal sign of a CSV file."),
    "date_order": ("dmy|mdy|ymd", "Of dates such as 01/02/2024."),
    "time_unit": ("s|ms|us|ns|days", "Of a time column with plain numbers."),
    "time_zone": ("ZONE", "Of times that state none: +01:00 or Europe/Madrid. [default: UTC]"),
    "angle_unit": ("deg|rad", "Of angles that state none."),
}


@dataclass(frozen=True)
class Reading:
    """The options that were given."""

    nominal_hz: float | None
    given: dict[str, str]

    def settings(self, base: "RecordingSettings | None" = None) -> "RecordingSettings":
        """A site file's settings, or the defaults, overruled by the options."""
        from pydantic import ValidationError

        from faultlocus.grid.settings.recordings import RecordingSettings

        try:
            return RecordingSettings.model_validate((base.model_dump() if base else {}) | self.given)
        except ValidationError as error:
            problem = error.errors()[0]
            option = str(problem["loc"][0]).replace("_", "-")
            raise InputError(f"--{option}: {problem['msg'].removeprefix('Value error, ')}") from None

    def applied_to(self, site: "Site") -> "Site":
        changes = {"recordings": self.settings(site.recordings), "nominal_hz": self.nominal_hz or site.nominal_hz}
        return site.model_copy(update=changes)


def reads_recordings(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command these options, gathered in its parameter `reading`."""

    @wraps(command)
    def with_options(nominal_hz: float | None, **arguments: Any) -> None:
        lowest, highest = NOMINAL_RANGE_HZ
        if nominal_hz is not None and not lowest <= nominal_hz <= highest:
            raise InputError(f"--nominal-hz: must lie between {lowest} and {highest}")
        given = {name: value for name in SETTINGS if (value := arguments.pop(name)) is not None}
        command(reading=Reading(nominal_hz, given), **arguments)

    options: dict[str, Any] = {"nominal_hz": NOMINAL_HZ} | {
        name: Annotated[str | None, Option(metavar=values, help=words)] for name, (values, words) in SETTINGS.items()
    }
    parameters = [each for each in inspect.signature(command).parameters.values() if each.name != "reading"]
    for name, annotation in options.items():
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    vars(with_options)["__signature__"] = inspect.Signature(parameters)
    with_options.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_options

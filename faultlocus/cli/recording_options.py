"""The options that settle an ambiguous recording, for every command that reads one."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from faultlocus.errors import InputError

if TYPE_CHECKING:
    from faultlocus.grid.settings.recordings import RecordingSettings

NominalHz = Annotated[float | None, Option(metavar="HZ", help="The system's frequency, whatever the file says.")]
Estimator = Annotated[
    str | None, Option(metavar="fourier|recursive|cosine", help="How phasors are estimated from waveforms.")
]
Encoding = Annotated[str | None, Option(metavar="NAME", help="Of text that is not Unicode, such as cp1250.")]
Decimal = Annotated[str | None, Option(metavar="point|comma", help="The decimal sign of a CSV file.")]
DateOrder = Annotated[str | None, Option(metavar="dmy|mdy|ymd", help="Of dates such as 01/02/2024.")]
TimeUnit = Annotated[str | None, Option(metavar="s|ms|us|ns|days", help="Of a time column with plain numbers.")]
TimeZone = Annotated[
    str | None, Option(metavar="ZONE", help="Of times that state none: +01:00 or Europe/Madrid. [default: UTC]")
]
AngleUnit = Annotated[str | None, Option(metavar="deg|rad", help="Of angles that state none.")]

NOMINAL_RANGE_HZ = (10, 400)


def recording_settings(base: "RecordingSettings | None" = None, **options: str | None) -> "RecordingSettings":
    """A site file's settings, or the defaults, overruled by the options that were given."""
    from pydantic import ValidationError

    from faultlocus.grid.settings.recordings import RecordingSettings

    given = {name: value for name, value in options.items() if value is not None}
    try:
        return RecordingSettings.model_validate((base.model_dump() if base else {}) | given)
    except ValidationError as error:
        problem = error.errors()[0]
        option = str(problem["loc"][0]).replace("_", "-")
        raise InputError(f"--{option}: {problem['msg'].removeprefix('Value error, ')}") from None


def checked_nominal_hz(nominal_hz: float | None) -> float | None:
    lowest, highest = NOMINAL_RANGE_HZ
    if nominal_hz is not None and not lowest <= nominal_hz <= highest:
        raise InputError(f"--nominal-hz: must lie between {lowest} and {highest}")
    return nominal_hz

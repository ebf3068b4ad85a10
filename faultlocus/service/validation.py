"""What must hold of a site before it is served. `faultlocus check` asks the same."""

from collections import Counter

from faultlocus.errors import InputError
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.site import Site
from faultlocus.grid.site_file import load_grid
from faultlocus.protocols.c37118 import parse_url
from faultlocus.service.relay_study import study_of


def validate_streams(site: Site) -> None:
    for number, stream in enumerate(site.streams):
        try:
            parse_url(stream.url)
        except ValueError as error:
            raise InputError(f"{site.place('streams', number, 'url')}: {error}") from None
    for name, count in Counter(stream.name for stream in site.streams).items():
        if count > 1:
            raise InputError(f"{site.place('streams')}: {count} streams have the name {name!r}")


def validated_grid(site: Site) -> MeteredNetwork | None:
    grid = load_grid(site)
    if site.relay_study:
        study_of(site, grid)
    if grid is None:
        return None
    for number, switch in enumerate(site.switches):
        try:
            grid.network.element(switch.element)
        except InputError as error:
            raise InputError(f"{site.place('switches', number, 'element')}: {error}") from None
    return grid

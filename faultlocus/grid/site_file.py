"""Load a site file, and the network model that it names."""

import os
from pathlib import Path
from typing import TypeVar

from faultlocus.errors import InputError
from faultlocus.grid.formats import model_format
from faultlocus.grid.matpower import read_matpower
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.network import Network
from faultlocus.grid.opendss import read_opendss
from faultlocus.grid.paths import find_path
from faultlocus.grid.settings.model import LengthUnit
from faultlocus.grid.settings.section import Section
from faultlocus.grid.site import Site
from faultlocus.grid.yaml_file import read_yaml_with_origin

SectionT = TypeVar("SectionT", bound=Section)


def load_site(path: Path) -> Site:
    """The site, with its paths made absolute."""
    site, origin = read_yaml_with_origin(path, Site)
    site = _anchored(site.written_at(origin), path.parent)
    return site.model_copy(update={"streams": [_anchored(stream, path.parent) for stream in site.streams]})


def _anchored(section: SectionT, folder: Path) -> SectionT:
    paths = {key: _found(value, folder) for key, value in section if isinstance(value, Path)}
    return section.model_copy(update=paths)


def _found(path: Path, folder: Path) -> Path:
    # An absolute path of this machine means what it says, even if a file of that name lies beside the site file.
    found = None if path.is_absolute() else find_path(str(path), folder)
    return Path(os.path.realpath(found or folder / path))


def load_network(path: Path, length_unit: LengthUnit | None = None, nominal_hz: float | None = None) -> Network:
    try:
        return read_matpower(path) if model_format(path) == "matpower" else read_opendss(path, length_unit, nominal_hz)
    except ArithmeticError:
        raise InputError(f"{path}: a rating or an impedance is 0 or out of all range") from None


def load_grid(site: Site, data_hz: float | None = None) -> MeteredNetwork | None:
    """The site's network with its measurements placed on it, or None if the site names no model.

    `data_hz` is the nominal frequency that the data claim. It holds unless the site file states one.
    """
    if site.network is None:
        return None
    return MeteredNetwork(site, load_network(site.network, site.model.length_unit, site.nominal_hz or data_hz))

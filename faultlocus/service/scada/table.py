"""The point table of all sites, with the file that keeps its addresses from one start to the next."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field, ValidationError

from faultlocus.errors import InputError
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.service.scada.points import MAX_SITES, POINT_TYPES, Point

ADDRESS_FILE = "scada-addresses.json"
Row = Sequence[str | int]


class _SiteAddresses(BaseModel):
    block: int = Field(ge=0, lt=MAX_SITES)
    names: list[str] = []  # of lines and devices, numbered from 1; only ever appended to


class _AddressFile(BaseModel):
    version: Literal[1] = 1
    sites: dict[str, _SiteAddresses] = {}  # a site that is no longer served keeps its block


class PointTable:
    def __init__(self, data_dir: Path, grids: Mapping[str, MeteredNetwork | None]) -> None:
        self._path, self._addresses = data_dir / ADDRESS_FILE, read_addresses(data_dir)
        self._numbers: dict[str, dict[str, int]] = {}
        self.extend(grids)
        blocks = sorted((self._addresses.sites[site].block, site) for site in grids)
        self.points = {site: [Point(site, block, each) for each in POINT_TYPES] for block, site in blocks}

    def extend(self, grids: Mapping[str, MeteredNetwork | None]) -> None:
        """Gives addresses to the sites and names that have none yet. None is used before it is stored."""
        addresses = self._addresses.model_copy(deep=True)
        for site, grid in grids.items():
            _assign(addresses, site, grid)
        if addresses != self._addresses:
            _write(self._path, addresses)
        self._addresses = addresses
        for site in grids:
            self._numbers[site] = {name.lower(): number for number, name in enumerate(addresses.sites[site].names, 1)}

    def number_of(self, site: str, name: str | None) -> int | None:
        """Neither protocol carries text, so a line or device goes by a number."""
        return self._numbers[site].get((name or "").lower())

    def point_rows(self) -> list[Row]:
        header = "site point description unit dnp3_group dnp3_index dnp3_class dnp3_scale iec104_type iec104_address"
        rows = (
            (
                point.site,
                point.type.key,
                point.type.description,
                point.type.unit,
                1 if point.type.is_binary else 30,
                point.dnp3_index,
                1 if point.type.describes_fault else 2,
                point.type.dnp3_scale,
                "M_SP_TB_1" if point.type.is_binary else "M_ME_TF_1",
                point.iec104_address,
            )
            for points in self.points.values()
            for point in points
        )
        return [header.split(), *rows]

    def name_rows(self) -> list[Row]:
        sites = self._addresses.sites
        rows = ((site, number, name) for site in self.points for number, name in enumerate(sites[site].names, 1))
        return [("site", "number", "name"), *rows]


def read_addresses(data_dir: Path) -> _AddressFile:
    path = data_dir / ADDRESS_FILE
    advice = "Restore it, or delete it and give the masters the new addresses."
    try:
        addresses = _AddressFile.model_validate_json(path.read_text("utf-8-sig", errors="replace"))
    except FileNotFoundError:
        return _AddressFile()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValidationError as error:
        first = error.errors()[0]
        cause = ": ".join([*map(str, first["loc"]), first["msg"]])
        raise InputError(f"{path}: {cause}. {advice}") from None
    if len({site.block for site in addresses.sites.values()}) < len(addresses.sites):
        raise InputError(f"{path}: two sites have the same block. {advice}")
    return addresses


def _assign(addresses: _AddressFile, site: str, grid: MeteredNetwork | None) -> None:
    if site not in addresses.sites:
        free = set(range(MAX_SITES)) - {other.block for other in addresses.sites.values()}
        if not free:
            raise InputError(f"site {site}: SCADA has addresses for {MAX_SITES} sites, and {ADDRESS_FILE} is full.")
        addresses.sites[site] = _SiteAddresses(block=min(free))
    if grid:
        network, names = grid.network, addresses.sites[site].names
        wanted = [line.name for line in network.lines]
        wanted += [name for device in network.switching_devices.values() for name in (device.name, device.element)]
        known = {name.lower() for name in names}
        names += [name for name in dict.fromkeys(wanted) if name.lower() not in known]


def _write(path: Path, addresses: _AddressFile) -> None:
    draft = path.with_suffix(".new")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8") as file:
            file.write(addresses.model_dump_json(indent=1))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None

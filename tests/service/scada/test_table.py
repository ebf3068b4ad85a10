"""Addresses, and what is refused before the start."""

import socket
from dataclasses import replace
from typing import get_args

import pytest

from faultlocus.errors import InputError
from faultlocus.events import FaultType
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.service.api.options import ApiOptions
from faultlocus.service.scada.access import check_scada
from faultlocus.service.scada.options import ScadaOptions
from faultlocus.service.scada.points import FAULT_TYPES
from faultlocus.service.scada.table import ADDRESS_FILE, PointTable
from tests.service.api.rig import simulator
from tests.service.harness import free_port


def addresses(table):
    return {(site, point): rest for site, point, _, _, *rest in table.point_rows()[1:]}


def test_addresses_stay_when_sites_come_go_and_change_order(tmp_path):
    first = addresses(PointTable(tmp_path, {"north": None, "south": None}))
    assert first["north", "fault_current_a"] == [30, 0, 1, 1, "M_ME_TF_1", 1100]
    assert first["south", "alarm"] == [1, 51, 2, 1, "M_SP_TB_1", 2001]
    PointTable(tmp_path, {"east": None, "south": None})
    last = addresses(PointTable(tmp_path, {"alpha": None, "south": None, "east": None, "north": None}))
    assert first.items() <= last.items()
    assert len({(row[0], row[1]) for row in last.values()}) == len({row[-1] for row in last.values()}) == len(last)


def test_a_line_keeps_its_number_when_the_model_changes(tmp_path):
    grid = simulator().grid
    fewer = {name: element for name, element in grid.network.elements.items() if name != "line.m3"}
    table = PointTable(tmp_path, {"site": MeteredNetwork(grid.site, replace(grid.network, elements=fewer))})
    before = table.name_rows()
    assert table.number_of("site", "Line.m3") is None
    table = PointTable(tmp_path, {"site": grid})
    assert table.name_rows() == [*before, ("site", table.number_of("site", "LINE.M3"), "Line.m3")]


def test_every_fault_type_has_a_number():
    assert set(FAULT_TYPES) == set(get_args(FaultType))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "Invalid JSON"),
        ('{"version": 2}', "version"),
        ('{"sites": {"a": {"block": 0}, "b": {"block": 0}}}', "the same block"),
    ],
)
def test_a_damaged_address_file_is_refused_rather_than_renumbered(tmp_path, text, cause):
    (tmp_path / ADDRESS_FILE).write_text(text)
    with pytest.raises(InputError, match=f"{ADDRESS_FILE}.*{cause}"):
        check_scada(ApiOptions(data_dir=tmp_path, scada=ScadaOptions(dnp3_port=free_port())))


@pytest.mark.parametrize(
    ("host", "scada", "message"),
    [
        ("0.0.0.0", ScadaOptions(iec104_port=2404), "--iec104 has no login.*--scada-master"),
        ("127.0.0.1", ScadaOptions(dnp3_port=8000), "--dnp3 and --port are both 8000"),
        ("127.0.0.1", ScadaOptions(dnp3_port=20000, masters=("scada.example",)), "takes an IP address"),
        ("127.0.0.1", ScadaOptions(dnp3_port=20000, dnp3_address=65535), "--dnp3-address lies between"),
        ("127.0.0.1", ScadaOptions(masters=("127.0.0.1",)), "needs --dnp3"),
    ],
)
def test_unsound_options_are_refused(tmp_path, host, scada, message):
    with pytest.raises(InputError, match=message):
        check_scada(ApiOptions(host=host, data_dir=tmp_path, scada=scada))


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match=r"--dnp3: cannot listen"):
        check_scada(ApiOptions(data_dir=tmp_path, scada=ScadaOptions(dnp3_port=taken.getsockname()[1])))

import pytest

from faultlocus.cli.placing import installed_grid
from faultlocus.errors import InputError


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("network.txt", b"[GENERAL]\r\nCYME_VERSION=9.00\r\n", "CYME model.*nrel-ditto"),
        ("study.sxst", b'<?xml version="1.0"?>\n<Cyme><Version>9</Version></Cyme>', "CYME model"),
        ("feeder.bin", b"\x00\x01\x00\x00Standard Jet DB\x00" + bytes(500), "Synergi model.*--from synergi"),
        ("grid.txt", b" 0,   100.00, 33, 0, 1, 60.00   / PSS(R)E-33.5\n", "PSS/E model.*psse2mpc"),
        ("grid.RAW", b"0, 100.0\n", "PSS/E model"),
        ("feeder.dss", b"module powerflow;\nobject node {\n name a;\n}\n", "GridLAB-D model.*--from gridlabd"),
        ("net.json", b'{"_module": "pandapower.auxiliary", "_class": "pandapowerNet"}', "pandapower model.*to_mpc"),
        ("cim.zip", b"PK\x03\x04\x14\x00", "zip archive"),
    ],
)
def test_another_programs_model_is_named_with_a_way_to_convert_it(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        installed_grid(tmp_path / name, [])

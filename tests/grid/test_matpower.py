import cmath
import math
import re
from dataclasses import astuple

import numpy as np
import pytest
from scipy.io import savemat

from benchmarks.papers.cases import metered
from benchmarks.papers.ieee39 import Transmission
from faultlocus.algorithms.network.linear import LinearNetwork
from faultlocus.errors import InputError
from faultlocus.grid import matpower_file
from faultlocus.grid.site_file import load_network
from faultlocus.simulators.scenarios import EXACT
from tests.reference import reference

CASE = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 100;
% Région nord
mpc.bus = [
  1 3  0  0 0  0 1 1 0 230 1 1.1 0.9;
  2 1 50  0 0  0 1 1 0 230 1 1.1 0.9;
  3 1  0  0 0  0 1 1 0 115 1 1.1 0.9;
  4 4  0  0 0 20 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
  1 0 0 Inf -Inf 1 100 1 200 0;
  2 9 0 Inf -Inf 1 100 0 200 0;
];
mpc.branch = [
  1 2 0 0.4 0 0 0 0 0     0 1;
  1 2 0 0.4 0 0 0 0 0     0 1;
  2 3 0 0.1 0 0 0 0 1.05 30 1;
  2 4 0 0.1 0 0 0 0 0     0 1;
];
"""


def saved(tmp_path, text=CASE, encoding="utf-8"):
    (path := tmp_path / "small.m").write_bytes(text.encode(encoding))
    return path


def voltages(path):
    grid = metered(path, currents=(), pos=True)
    return grid.readout @ LinearNetwork(grid).normal_v


def test_a_flow_by_hand_through_parallel_lines_and_a_phase_shifter(tmp_path):
    # A load with no reactive power behind a reactance: P = sin 2δ / 2X, and V = cos δ.
    angle = math.asin(2 * 0.5 * 0.2) / 2
    load_pu = cmath.rect(math.cos(angle), -angle)
    line_kv = [230, 230 * load_pu, 115 * load_pu / cmath.rect(1.05, math.radians(30)), 0]
    assert voltages(saved(tmp_path)) * math.sqrt(3) / 1000 == pytest.approx(line_kv, abs=1e-3)


def test_names_and_states(tmp_path):
    network = load_network(saved(tmp_path))
    closed = {"Vsource.gen1", "Line.1-2", "Line.1-2_2", "Transformer.2-3", "Capacitor.4", "Load.2"}
    assert {e.name: e.closed for e in network.elements.values()} == dict.fromkeys(closed, True) | {"Line.2-4": False}
    assert {line.length_m for line in network.lines} == {None}


def test_ieee39_from_a_flat_start_has_the_voltages_of_matpower_and_of_opendss(tmp_path):
    path = reference("feeders/ieee39/case39.m")
    flat, count = re.subn(r"\t[01]\.\d+\t[-\d.]+\t345\t", "\t1\t0\t345\t", path.read_text())
    assert count == 39
    ours = voltages(saved(tmp_path, flat))
    solved = [cmath.rect(bus.voltage_pu, math.radians(bus.angle_deg)) for bus in matpower_file.read_case(path).buses]
    assert ours == pytest.approx(np.array(solved) * 345e3 / math.sqrt(3), rel=1e-5)
    assert ours == pytest.approx(
        Transmission(path, tmp_path).simulator.run(conditions=EXACT, seconds=0).steady[0], rel=1e-5
    )


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CASE.replace("\n", "\r\n"), "cp1252"),
        (CASE, "utf-16"),
        (CASE, "utf-8-sig"),
        (CASE.replace(";\n", "\n\n"), "utf-8"),
        (CASE.replace(";\n  ", "; "), "utf-8"),
        (re.sub(r"(?<=\d) +(?=\d)", ", ", CASE), "utf-8"),
        (CASE.replace(" 230 ", " ... kV follows\n 2.3E+2 "), "utf-8"),
        (CASE.replace("mpc.", ""), "utf-8"),
        (CASE.replace("0.9;", "0.9; % not ] the end") + "%{\nmpc.bus(1, 3) = 9;\n%}\n", "utf-8"),
    ],
)
def test_other_spellings_read_alike(tmp_path, text, encoding):
    assert load_network(saved(tmp_path, text, encoding)).fingerprint == load_network(saved(tmp_path)).fingerprint


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (CASE, "", "not a MATPOWER case"),
        ("mpc.gen", "mpc.units", "no table `mpc.gen`"),
        ("= 100", "= 0", "line 3: `baseMVA` must be above 0"),
        ("2 1 50", "2 1 5O", "line 7: '5O' is not a number"),
        ("2 1 50", "2 1 NaN", "line 7: `load_mw` of `bus` is nan"),
        ("2 1 50", "2 1 50,5", "line 7: this row of `bus` has 14 numbers and needs 13"),
        ("2 1 50", "1 1 50", "line 7: bus number 1 is used twice"),
        (" 115 ", " 0 ", "line 8: bus 3 needs a `baseKV`"),
        ("2 4 0", "2 5 0", "line 19: there is no bus 5"),
        ("2 4 0", "2 2 0", "line 19: the branch joins bus 2 to itself"),
        ("100 1 200", "100 0 200", "no generator is in service"),
        ("0 1;\n];\n", "0 1;\n", "line 15: the table `branch` has no closing"),
        *(
            ("0 1;\n];\n", f"0 1;\n];\n{code}", message)
            for code, message in [
                ("mpc = scale_load(2, mpc);", "line 21: code changes `mpc`"),
                ("z = load('z'); mpc.branch(:, 4) = z;", "`z` has no known value"),
                ("mpc.bus(1, 3) = __import__('os').getpid();", "plain arithmetic"),
                ("mpc.bus(9, 3) = 1;", "outside the table"),
                ("mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);", "plain arithmetic"),
                ("mpc.bus(1, 3) = 9^9^9^9;", "line 6: `load_mw` of `bus` is inf"),
                ("for k = 1:2\nmpc.bus(1, 3) = 1;\nend", "in a loop"),
                ("for k = 1:2, mpc.bus(k, 3) = 1; end", "in a loop"),
                ("a = [1 1];" + "a = [a a a a];" * 40 + "mpc.bus(1, 3) = a;", "`a` has no known value"),
            ]
        ),
    ],
)
def test_a_bad_case_is_refused_with_its_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"small\.m: .*{re.escape(message)}"):
        load_network(saved(tmp_path, CASE.replace(old, new)))


def test_the_statements_that_convert_units_are_worked_out(tmp_path):
    in_ohms = CASE.replace("0 0.4 0", "0 211.6 0").replace("0 0.1 0", "0 52.9 0").replace("2 1 50 ", "2 1 62500 ")
    conversion = """
        [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, ...
            GS] = idx_bus;
        ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) ./ ohms;
        mpc.bus(:, PD) = mpc.bus(:, PD) * cos(asin(0.6)) / 1e3; spare = 0;
        if spare
            mpc.gen(find(mpc.gen(:, PG)), PG) = 1;
        end
    """
    text = in_ohms.replace("= 100", "= 300/3").replace(" 115 ", " 230/sqrt(4) ") + conversion
    assert voltages(saved(tmp_path, text)) == pytest.approx(voltages(saved(tmp_path)))


def test_a_mat_file_reads_like_the_text(tmp_path):
    case = matpower_file.read_case(saved(tmp_path))
    tables = {"bus": case.buses, "gen": case.generators, "branch": case.branches}
    mpc = {name: np.array([astuple(row)[1:] for row in rows]) for name, rows in tables.items()}
    savemat(path := tmp_path / "small.mat", {"mpc": {"baseMVA": 100, **mpc}}, do_compression=True)
    assert load_network(path).fingerprint == load_network(saved(tmp_path)).fingerprint
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="not a MAT-file"):
        load_network(path)


def test_a_missing_or_huge_file(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        load_network(tmp_path / "absent.M")
    with pytest.raises(InputError, match="larger than the limit"):
        load_network(saved(tmp_path, " " * (matpower_file.MAX_BYTES + 1)))


def test_a_case_with_no_solution_loads_with_a_warning(tmp_path):
    assert "does not converge" in load_network(saved(tmp_path, CASE.replace("2 1 50", "2 1 5000"))).warnings[-1]

import pytest

from faultlocus.errors import InputError
from faultlocus.grid.site_file import load_network

CIRCUIT = "Clear\nNew Circuit.c bus1=a basekv=11\n"
LINES = "New Line.Añejo bus1=a bus2=Peña r1=0.2 x1=0.4 length=2 units=km\nNew Load.l bus1=Peña kv=11 kw=100\n"
BASES = "Set VoltageBases=[11]\nCalcVoltageBases\n"


def model(folder, files, encoding="utf-8"):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    return folder / next(iter(files))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return load_network(model(tmp_path_factory.mktemp("clean"), {"m.dss": CIRCUIT + LINES + BASES}))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding_gives_the_same_network(tmp_path, clean, encoding):
    files = {"m.dss": CIRCUIT + LINES + BASES + "BusCoords XY.CSV", "xy.csv": "Peña, 3, 4\na, 1, 2\n"}
    network = load_network(model(tmp_path, files, encoding))
    assert network.fingerprint == clean.fingerprint
    assert network.element("line.añejo").length_m == 2000
    assert network.coordinates == {"a": (1, 2), "peña": (3, 4)}


def test_capitals_beyond_ascii_name_the_same_thing(tmp_path):
    network = load_network(model(tmp_path, {"m.dss": CIRCUIT + LINES.replace("ñ", "Ñ") + BASES}))
    assert network.element("line.añejo").buses == ("a", "peña")
    assert "peña" in network.bus_nodes


@pytest.mark.parametrize(
    "redirect",
    [
        r"Redirect .\PARTS\my lines.DSS  ! the lines",
        r'redir "parts\..\parts\My Lines.dss"',
        r"Compile (C:\Users\me\Study\Parts\My Lines.dss)",
        "cd parts\nRedirect [my lines]",
        'var @folder=parts\nRedirect "@folder\\my lines.dss"',
        "/* Redirect gone.dss\nRedirect gone.dss */\n// Redirect gone.dss\nRedirect 'Parts/My Lines.dss'",
    ],
)
def test_a_redirect_is_followed_as_on_windows(tmp_path, clean, redirect):
    files = {"m.dss": f"{CIRCUIT}{redirect}\n{BASES}", "Parts/My Lines.dss": LINES}
    assert load_network(model(tmp_path, files)).fingerprint == clean.fingerprint


def test_loading_shows_runs_and_writes_nothing(tmp_path, clean, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    study = f"""
        New Loadshape.day npts=2 interval=12 mult=(file=Shapes\\DAY.csv) action=dblsave
        New EnergyMeter.head Line.Añejo 1
        New Monitor.head Line.Añejo 1
        Set DataPath="{tmp_path}" DemandInterval=true Recorder=yes TraceControl=yes
        Solve mode=yearly number=8760
        Edit EnergyMeter.head action=save
        EnergyMeter.head.action=zonedump
        Show Voltages LN Nodes
        sh currents
        Plot Circuit Power max=2000
        Export Voltages "{tmp_path}/voltages.csv"
        Save Circuit dir="{tmp_path}/saved"
        Dump Line.Añejo debug
        Visualize powers Line.Añejo
        FileEdit m.dss
        DOScmd touch "{tmp_path}/ran"
        CloseDI
    """
    path = model(tmp_path, {"m.dss": CIRCUIT + LINES + BASES + study, "shapes/day.csv": "1\n0.5\n"})
    before = set(tmp_path.rglob("*"))
    assert load_network(path).fingerprint == clean.fingerprint
    assert set(tmp_path.rglob("*")) == before
    assert capfd.readouterr() == ("", "")


def test_a_users_dll_is_not_loaded(tmp_path):
    generator = "New Generator.g bus1=a kv=11 kw=50 UserModel=IndMach012a.dll UserData=(H=1 D=2) DebugTrace=yes\n"
    network = load_network(model(tmp_path, {"m.dss": CIRCUIT + LINES + generator + BASES}))
    assert network.devices.power_va[network.devices.is_generator].sum().real == pytest.approx(-50_000)


def test_a_length_with_no_unit_warns_until_the_unit_is_set(tmp_path):
    path = model(tmp_path, {"m.dss": CIRCUIT + LINES.replace(" units=km", "") + BASES})
    assert "model.length_unit" in load_network(path).warnings[0]
    told = load_network(path, "mi")
    assert (told.warnings, told.lines[0].length_m) == ((), pytest.approx(3218.688))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Redirect line.dss", "m.dss, line 3: there is no file 'line.dss'. Did you mean 'lines.dss'"),
        ("Redirect M.DSS", "m.dss, line 3: the redirects go round in a circle"),
        ("Nwe Line.x", "m.dss, line 3: 'Nwe' is no OpenDSS command"),
        ("Redirect lines.dss", "lines.dss, line 2: .*lenght"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(tmp_path, line, message):
    files = {"m.dss": CIRCUIT + line, "lines.dss": "\nNew Line.x bus1=a bus2=b lenght=1"}
    with pytest.raises(InputError, match=message):
        load_network(model(tmp_path, files))

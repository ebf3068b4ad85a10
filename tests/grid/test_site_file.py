import cmath
import math
import re
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.fuzz_site_files import fuzz
from faultlocus.errors import InputError
from faultlocus.grid import yaml_file
from faultlocus.grid.settings.section import Section
from faultlocus.grid.settings.streams import DigitalSwitch, Stream
from faultlocus.grid.site import Measurement, Site
from faultlocus.grid.site_file import load_grid, load_site
from faultlocus.grid.site_text import entry_text
from faultlocus.simulators.millbrook import DEMO_SITE

STORED = Path(__file__).with_name("data") / "site-version-1.yaml"
DOCS = Path(__file__).parents[2] / "docs"
SECTIONS = {"Top level": Site, "measurements": Measurement, "streams": Stream, "switches": DigitalSwitch} | {
    key: type(field.default) for key, field in Site.model_fields.items() if isinstance(field.default, Section)
}
SMALL = f"""version: 1
name: small
network: {DEMO_SITE.with_name("feeder.dss")}
measurements:
  - {{station: Süd, voltage: m1, channels: {{A: VA}}}}
  - station: Süd
    current: Line.m2
    at: m1
    channels: {{A: IA}}
"""


def load(folder, text, encoding="utf-8"):
    (folder / "site.yaml").write_bytes(text.encode(encoding))
    return load_site(folder / "site.yaml")


def test_the_stored_version_1_file_loads_with_its_meaning():
    site = load_site(STORED)
    turn = cmath.rect(1, math.radians(30))
    assert site.corrections == pytest.approx(
        [1000, cmath.rect(1000, math.radians(-1.5)), 1000, 2 * turn, turn, -turn, -1]
    )
    assert [channel.source for channel in site.channels[:3]] == ["VA", "VB", 3]
    assert site.streams[0].configuration == STORED.with_name("main.pcap").resolve()
    assert (site.synchronised, site.detection.window_s, site.recordings.time_zone) == (False, 2, "+01:00")
    assert len(load_grid(site).probes) == 7


@pytest.mark.parametrize("heading", SECTIONS)
def test_keys_that_the_stored_file_lacks_are_optional(heading):
    """It uses every key of the first release, and stays as that release wrote it."""
    stored = yaml.safe_load(STORED.read_text())
    section = stored.get(heading, stored)
    used = set().union(*section) if isinstance(section, list) else set(section)
    assert not [key for key, field in SECTIONS[heading].model_fields.items() if key not in used and field.is_required()]


@pytest.mark.parametrize("heading", SECTIONS)
def test_every_key_is_documented_and_a_tabled_default_is_right(heading):
    pages = "\n".join(page.read_text() for page in sorted(DOCS.glob("*.md")))
    table = re.search(rf"^## `?{heading}`?\n(.*?)^## ", (DOCS / "site-file.md").read_text(), re.DOTALL | re.MULTILINE)
    tabled = dict(re.findall(r"^\| `(\w+)` \| (.+?) \|", table[1] if table else "", re.MULTILINE))
    fields = SECTIONS[heading].model_fields
    assert [key for key in fields if not re.search(rf"`(\w+\.)?{key}[`:]", pages)] == []
    assert {key: yaml.safe_load(default.strip("`")) for key, default in tabled.items()} == {
        key: default_of(fields[key]) for key in tabled
    }


def default_of(field):
    if field.is_required():
        return "required"
    return "none" if field.default_factory or isinstance(field.default, Section | None) else field.default


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("measurements:", "measurments:", "line 4: measurments: unknown key. Did you mean 'measurements'"),
        ("    at:", "    revresed: true\n    at:", r"line 8: measurements\[1\].revresed: .*'reversed'"),
        ("name: small", "name: small\nmodel: {lenght_unit: m}", "line 3: model.lenght_unit: .*'length_unit'"),
        ("name: small", "name: small\nname: large", "line 3: 'name' is given twice; it is on line 2 too"),
        ("{A: IA}", "{D: IA}", r"line 9: measurements\[1\].channels.D: .*'A', 'B', 'C', 'pos', 'AB'"),
        ("{A: IA}", "{AB: IA}", r"line 6: measurements\[1\]: `AB`, `BC` and `CA` are voltages"),
        ("{A: IA}", "{A: [IA]}", r"line 9: measurements\[1\].channels.A: "),
        ("    at:", "    scale: 1,5\n    at:", r"line 8: measurements\[1\].scale: .*number"),
        ("    at:", "\tat:", "line 8: indented with a tab"),
        ("name: small", 'name: "C:\\Models"', "line 2: not valid YAML.*Windows path"),
        ("name: small", "name: *other", "line 2: no anchor"),
        ("name: small", "name: " + "[" * 50, "line 2: nested deeper"),
        ("version: 1", "version: 2", "line 1: version"),
        ("name: small", "name: small\n---\nname: x", "line 4: a second document"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"site.yaml, {message}"):
        load(tmp_path, SMALL.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("voltage: m1", "voltage: m1x", r"line 5: measurements\[0\]: .*no bus 'm1x'. Did you mean 'm1'"),
        ("Line.m2", "Lin.m2", r"line 6: measurements\[1\]: .*Did you mean 'Line.m2'"),
    ],
)
def test_an_unknown_name_in_the_model_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"site.yaml, {message}"):
        load_grid(load(tmp_path, SMALL.replace(old, new)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows_reads_like_a_clean_one(tmp_path, encoding):
    saved = SMALL.replace("\n", "\r\n").replace("name: ", "name:\xa0")
    assert load(tmp_path, saved, encoding) == load(tmp_path, SMALL)


def test_a_path_may_be_written_as_on_windows(tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model" / "Master.dss").touch()
    text = re.sub("network: .*", lambda _: r"network: Model\master.DSS", SMALL)
    assert load(tmp_path, text).network == (tmp_path / "model" / "Master.dss").resolve()


@pytest.mark.parametrize("name", ["010", "1_2", "1.10", "1e3", "NO", "12:30", "2024-01-01", "650"])
def test_names_stay_as_written(tmp_path, name):
    entry = load(tmp_path, SMALL.replace("Süd", name).replace("voltage: m1", f"voltage: {name}")).measurements[0]
    assert (entry.station, entry.voltage) == (name, name)


def test_aliases_and_merges_work(tmp_path):
    text = SMALL.replace("- {station", "- &first {station") + "  - {<<: *first, voltage: m2}\n"
    assert load(tmp_path, text).measurements[2] == Measurement(station="Süd", voltage="m2", channels={"A": "VA"})


def test_input_past_a_limit_is_refused(tmp_path):
    laughs = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))
    for text in (laughs, "#" * (yaml_file.MAX_BYTES + 1)):
        with pytest.raises(InputError, match="the limit"):
            load(tmp_path, text)


names = st.text(st.characters(categories=["L", "N", "P", "S"], include_characters=" "), min_size=1, max_size=8)


@settings(max_examples=60)
@given(names, names, names | st.integers(1, 99), st.floats(1e-9, 1e9), st.lists(st.sampled_from("ABC"), max_size=2))
def test_a_printed_entry_reads_back_the_same(tmp_path_factory, station, bus, channel, scale, reversed_phases):
    entry = Measurement(station=station, voltage=bus, channels={"A": channel}, scale=scale, reversed=reversed_phases)
    text = f"version: 1\nname: x\nmeasurements:\n  {entry_text(entry)}\n"
    assert load(tmp_path_factory.getbasetemp(), text).measurements == [entry]


def test_a_damaged_file_loads_or_is_refused(tmp_path):
    outcomes = fuzz(tmp_path, cases=200, seed=1)
    assert outcomes["loaded"] > 0 and outcomes["refused"] > 100

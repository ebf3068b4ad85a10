from datetime import UTC, datetime

import pytest

from faultlocus.errors import InputError
from faultlocus.grid.site_file import load_network
from faultlocus.protocols.recording import Hints
from faultlocus.recordings.confirmed import read_confirmed

TIME_S = datetime(2026, 3, 21, 14, 5, 9, tzinfo=UTC).timestamp()
HEADINGS = "time,element,distance_m\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("confirmed")
    (folder / "two.dss").write_text(
        "New Circuit.c bus1=a basekv=11\n"
        "New Line.long bus1=a bus2=b length=2 units=km r1=0.2 x1=0.4\n"
        "New Line.short bus1=b bus2=c length=0.1 units=km r1=0.2 x1=0.4\n"
        "New Load.farm bus1=c kv=11 kw=10\nSet VoltageBases=[11]\nCalcV\n"
    )
    network = load_network(folder / "two.dss")

    def read(text, encoding="utf-8", **hints):
        (folder / "found.csv").write_bytes(text.encode(encoding))
        return read_confirmed(folder / "found.csv", network, Hints(**hints))

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HEADINGS + "2026-03-21T14:05:09Z,Line.long,500.5\n", "utf-8"),
        ("Findings\r\n\r\nDistance (m);Crew;Time;ELEMENT\r\n500,5;Süd;21.03.2026 14:05:09;LONG\r\n;;;\r\n", "cp1252"),
        ('time\telement\tdistance_m\t\n"3/21/2026 3:05:09 PM +01:00"\t line.long \t500.5 m\t\n', "utf-16"),
    ],
)
def test_it_reads_as_people_save_it(read, text, encoding):
    (fault,), warnings = read(text, encoding)
    assert (fault.time_s, fault.line, fault.fraction, warnings) == (TIME_S, "Line.long", pytest.approx(0.25025), [])


def test_rows_that_give_no_place_are_named_and_left_out(read):
    faults, warnings = read(HEADINGS + "".join(f"2026-03-21 14:05:09,short,{each}\n" for each in ("", 900, -1, 110)))
    assert [fault.fraction for fault in faults] == [1]
    assert [warning.partition("line ")[2] for warning in warnings] == [
        "2: left out, as it lacks the distance_m",
        "3: left out, as 900 m is not on Line.short, of 100 m",
        "4: left out, as -1 m is not on Line.short, of 100 m",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("when,where\n", "no row has the headings time, element, distance_m"),
        (HEADINGS + "2026-03-21 14:05:09,Line.lnog,5", "line 2: .*Did you mean 'Line.long'"),
        (HEADINGS + "2026-03-21 14:05:09,Load.farm,5", "line 2: Load.farm is not a line"),
        (HEADINGS + "14:05:09,long,5", "line 2: '14:05:09' is no date and time"),
        (HEADINGS + "03/04/2026 14:05:09,long,5", "may be 3 April 2026 or 4 March 2026"),
        (HEADINGS + "2026-03-21 14:05:09,long,500,5", "line 2: more cells than headings"),
        (HEADINGS + '2026-03-21 14:05:09,long,"1,250"', "line 2: '1,250' may be 1.25 or 1250 m"),
        (HEADINGS + "2026-03-21 14:05:09,long,5 km", "line 2: '5 km' is no distance in metres"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_options_settle_what_is_ambiguous(read):
    hints = {"date_order": "mdy", "decimal": "point", "time_zone": "+01:00"}
    (fault,), _ = read(HEADINGS + '03/04/2026 15:05:09,long,"1,250"', **hints)
    assert (fault.time_s, fault.fraction) == (TIME_S - 17 * 86400, 0.625)

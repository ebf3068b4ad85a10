import json
import logging
import sys

from faultlocus.service.logs import Formatter


def record(message, **extra):
    return logging.makeLogRecord({"msg": message, "levelname": "WARNING"} | extra)


def test_a_record_is_one_line_of_json_with_its_fields():
    line = Formatter("ingest", as_json=True).format(record("two\nlines", site="north"))
    assert "\n" not in line
    assert json.loads(line).items() >= {"role": "ingest", "level": "warning", "site": "north"}.items()


def test_credentials_are_taken_out_of_messages_fields_and_tracebacks():
    try:
        raise OSError("rediss://user:hunter2@db:6379/0")
    except OSError:
        made = record("redis://:hun@ter2@db", url="unix:///s?password=hunter2&db=1", exc_info=sys.exc_info())
    for as_json in (True, False):
        line = Formatter("api", as_json).format(made)
        assert "ter2" not in line
        assert "rediss://***@db:6379/0" in line


def test_a_station_name_cannot_steer_the_terminal():
    line = Formatter("ingest", as_json=False).format(record("station \x1b[2J\nfake"))
    assert line.endswith("station \\x1b[2J\\nfake")

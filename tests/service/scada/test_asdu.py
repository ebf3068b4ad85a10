"""IEC 104's messages, octet by octet and as Wireshark reads them."""

import random
import shutil
import subprocess
from datetime import datetime, timedelta, timezone

import dpkt
import pytest

from faultlocus.service.scada.asdu import answer, encode_event
from faultlocus.service.scada.points import POINT_TYPES, Point, Reading

READINGS = {Point("site", block, each): Reading(1) for block in range(9) for each in POINT_TYPES}


@pytest.mark.parametrize(
    ("asked", "replies"),
    [
        ("2d 01 06 00 0100 e90300 01", ["2d 01 47 00 0100 e90300 01"]),  # a command: negative confirmation
        ("64 01 06 00 0700 000000 14", ["64 01 6e 00 0700 000000 14"]),  # another station's address
        ("64 01 08 00 0100 000000 14", ["64 01 6d 00 0100 000000 14"]),  # a deactivation
        ("64 01 06 00 0100 000000 15", ["64 01 47 00 0100 000000 15"]),  # group 1
        ("69 01 06 00 0100 000000 01", ["69 01 6c 00 0100 000000 01"]),  # a reset
        ("66 01 05 09 0100 4c0400", ["0d 01 05 09 0100 4c0400 0000803f 00"]),  # read 1100, from originator 9
        ("66 01 05 00 0100 010000", ["66 01 6f 00 0100 010000"]),  # no such point
        ("65 01 06 00 ffff 000000 05", ["65 01 07 00 0100 000000 05", "65 01 0a 00 0100 000000 05"]),  # counters
        ("64 01", []),
    ],
)
def test_requests_get_the_standards_replies(asked, replies):
    assert answer(bytes.fromhex(asked), 1, READINGS) == [bytes.fromhex(reply) for reply in replies]


def test_no_request_raises_or_gets_an_oversized_reply():
    generator = random.Random(0)
    for _ in range(3000):
        head = bytes([generator.choice([100, 101, 102, 103, 107, generator.randrange(256)]), 1, 6, 0, 1, 0])
        body = generator.choice([b"\0\0\0\x14", generator.randbytes(generator.randrange(244))])
        assert all(len(reply) <= 249 for reply in answer(head + body, 1, READINGS))


@pytest.mark.skipif(not shutil.which("tshark"), reason="Wireshark's tshark is not installed")
def test_wireshark_reads_an_event_with_its_quality_and_its_time_in_utc(tmp_path):
    current = next(point for point in READINGS if point.type.key == "fault_current_a")
    time = datetime(2026, 3, 1, 0, 30, 59, 987_000, timezone(timedelta(hours=2)))
    asdu = encode_event(current, Reading(1234.5, is_stale=True), time, 7)
    segment = dpkt.tcp.TCP(
        sport=2404, dport=40000, flags=dpkt.tcp.TH_ACK, data=bytes([0x68, len(asdu) + 4, 0, 0, 0, 0]) + asdu
    )
    with (tmp_path / "event.pcap").open("wb") as file:
        dpkt.pcap.Writer(file).writepkt(dpkt.ethernet.Ethernet(data=dpkt.ip.IP(p=6, data=segment)), 0)
    expected = {"typeid": "36", "causetx": "3", "addr": "7", "ioa": "1100", "float": "1234.5"}
    clock = {"year": "26", "month": "2", "day": "28", "dow": "6", "hour": "22", "min": "30", "ms": "59987"}
    expected |= {"qds": "0xc0"} | {f"cp56time.{field}": value for field, value in clock.items()}
    command = [
        "tshark",
        "-n",
        "-r",
        tmp_path / "event.pcap",
        "-Tfields",
        *(f"-eiec60870_asdu.{key}" for key in expected),
    ]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.split() == [*expected.values()]

import gzip
import json
import shutil
import struct
import subprocess
import tracemalloc

import dpkt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultlocus.errors import InputError
from faultlocus.phasors import Quality
from faultlocus.protocols.c37118 import Capture, Format, encode_configuration, is_capture, read_configuration
from tests.protocols.c37118.packing import connection, datagrams, ethernet, ip, pcap, pcapng, tcp, udp
from tests.protocols.c37118.samples import handmade, pmu, ramp
from tests.reference import reference

CONFIGURATION, DATA = encode_configuration(pmu()), ramp(pmu(), 20)
BYTES = CONFIGURATION + b"".join(DATA)
REAL = ["C37.118_1PMU_TCP", "C37.118_1PMU_UDP", "C37.118_2PMUsInSync_TCP", "C37.118_4in1PMU_TCP", "IEEE_example"]


@pytest.fixture
def read(tmp_path):
    def frames_and_warnings(content):
        (tmp_path / "capture").write_bytes(content)
        capture = Capture(tmp_path / "capture")
        return [frame for batch in capture.batches() for frame in batch.frames], " ".join(capture.warnings())

    return frames_and_warnings


@pytest.mark.parametrize("name", REAL)
def test_real_captures_decode_as_in_wireshark(name):
    expected = json.loads(reference(f"captures/{name}.expected.json").read_text())
    capture = Capture(reference(f"captures/{name}.pcap"))
    batches = list(capture.batches())
    assert (capture.commands, capture.warnings()) == (len(expected["commands"]), [])
    assert len(batches) == len(expected["streams"])
    for stream in expected["streams"]:
        (batch,) = (
            b for b in batches if b.stream == f"{stream['idcode']} from {stream['transport']}://{stream['src']}"
        )
        configuration, reports = batch.configuration, batch.decode()
        assert (configuration.time_base, configuration.data_rate) == (stream["time_base"], stream["data_rate"])
        assert len(reports) == stream["data_frames"]
        steps, counts = np.unique(np.diff(reports.reports), return_counts=True)
        assert dict(zip(map(str, steps), counts, strict=True)) == stream["slot_step_counts"]
        for station, known in zip(configuration.stations, stream["stations"], strict=True):
            assert (station.idcode, station.change_count) == (known["idcode"], known["cfgcnt"])
            assert list(station.digital_names) == known["digital_names"]
            assert [phasor.is_current for phasor in station.phasors] == [u == "Ampere" for u in known["phasor_units"]]
        for sample in stream["samples"].values():
            known = sample["stations"][0]["phasors"]
            phasors = reports.phasors[sample["index"], configuration.phasor_slices[0]]
            assert np.abs(phasors) == pytest.approx([phasor["magnitude"] for phasor in known], rel=1e-6, abs=1e-3)
            assert np.angle(phasors, deg=True) == pytest.approx([phasor["angle_deg"] for phasor in known], abs=1e-3)


def test_the_unconnected_stations_of_a_real_concentrator_are_missing():
    capture = Capture(reference("captures/C37.118_4in1PMU_TCP.id60.stream.bin"))
    quality = np.concatenate([batch.decode().quality for batch in capture.batches()])
    assert len(quality) == 1342
    assert (quality[:, :3] == Quality.GOOD).all()
    assert (quality[:, 3:] == Quality.MISSING).all()


def big_endian_pcap(packets):
    records = (struct.pack(">4I", 0, 0, len(packet), len(packet)) + packet for packet in packets)
    return struct.pack(">IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(records)


@pytest.mark.parametrize(
    "wrap",
    [
        pcap,
        pcapng,
        big_endian_pcap,
        lambda packets: pcap(packets, nano=True),
        lambda packets: gzip.compress(pcapng(packets)),
        lambda packets: pcapng(packets[:9]) + pcapng([packet[14:] for packet in packets[9:]], linktype=101),
        lambda packets: pcap([packet[:12] + b"\x81\0\0\5" + packet[12:] + bytes(4) for packet in packets]),
        lambda packets: pcap([bytes(2) + packet for packet in packets], linktype=113),
        lambda packets: pcap([b"\x08\0" + bytes(18) + packet[14:] for packet in packets], linktype=276),
        lambda packets: pcap([b"\2\0\0\0" + packet[14:] for packet in packets], linktype=0),
        lambda packets: BYTES,
        lambda packets: gzip.compress(BYTES),
    ],
    ids="pcap pcapng big-endian nano gzip sections vlan-and-trailer cooked cooked2 loopback raw raw-gzip".split(),  # noqa: SIM905
)
def test_each_container(read, wrap):
    content = wrap(connection(BYTES, 70))
    assert is_capture(content)
    assert read(content) == (DATA, "")


def test_ipv6(read):
    segments = [udp(frame) for frame in [CONFIGURATION, *DATA]]
    packets = [dpkt.ip6.IP6(src=bytes(16), dst=bytes(16), nxt=17, plen=len(each), data=each) for each in segments]
    assert read(pcap(map(ethernet, packets))) == (DATA, "")


def test_ip_fragments_in_any_order(read):
    whole = bytes(udp(CONFIGURATION))
    parts = [ip(whole[at : at + 48], id=5, offset=at // 8, mf=at + 48 < len(whole)) for at in (96, 0, 48)]
    assert read(pcap([*map(ethernet, parts), *datagrams(DATA)])) == (DATA, "")


@given(random=st.randoms(use_true_random=True), size=st.integers(5, 400), first=st.sampled_from([1000, 2**32 - 500]))
def test_tcp_segments_out_of_order_repeated_and_overlapping(read, random, size, first):
    syn, *segments = connection(BYTES, size, first)
    segments += random.choices(segments + connection(BYTES, size + 13, first), k=10)
    random.shuffle(segments)
    assert read(pcap([syn, *segments])) == (DATA, "")


def test_a_packet_that_the_capture_missed_costs_only_its_frames(read):
    sent = ramp(pmu(), 1000)
    packets = connection(CONFIGURATION + b"".join(sent), 50)
    del packets[10]
    frames, warnings = read(pcap(packets))
    assert frames == sent[:6] + sent[8:]
    assert "missed TCP data in 1 place" in warnings


def test_a_capture_that_begins_mid_frame_and_before_the_configuration(read):
    packets = connection(b"".join([*DATA[:10], CONFIGURATION, *DATA[10:]]), 70)[2:]
    assert read(pcap(packets))[0] == DATA[2:]


@pytest.mark.parametrize("client_port", [50000, 50001])
def test_a_new_connection_continues_the_stream(read, client_port):
    first = connection(CONFIGURATION + b"".join(DATA[:10])[:-7], 70, 90_000)
    assert read(pcap(first + connection(b"".join(DATA[10:]), 70, 5, client_port)))[0] == DATA[:9] + DATA[10:]


def test_the_configuration_may_come_by_tcp_and_the_data_by_udp(read):
    assert read(pcap(connection(CONFIGURATION, 1000) + datagrams(DATA))) == (DATA, "")


def test_a_change_announced_by_tcp_applies_to_the_udp_data_after_it(tmp_path):
    other = pmu(form=Format(14))
    syn, first, second = connection(CONFIGURATION + encode_configuration(other), len(CONFIGURATION))
    (tmp_path / "mixed").write_bytes(pcap([syn, first, *datagrams(DATA), second, *datagrams(ramp(other, 5, 20))]))
    batches = Capture(tmp_path / "mixed").batches()
    assert [(batch.configuration, len(batch.frames)) for batch in batches] == [(pmu(), 20), (other, 5)]


def test_configurations_past_the_limit_are_refused(read, monkeypatch):
    monkeypatch.setattr("faultlocus.protocols.c37118.sorter.MAX_CONFIGURATION_BYTES", 1000)
    with pytest.raises(InputError, match="limit of 1000 bytes"):
        read(b"".join(encode_configuration(pmu(idcode)) for idcode in range(20)))


def test_two_devices_with_one_idcode_stay_apart(tmp_path):
    other = pmu(form=Format(14))
    theirs = [ethernet(ip(udp(frame), b"\xc0\0\2\x09")) for frame in [encode_configuration(other), *ramp(other, 20)]]
    pairs = zip(datagrams([CONFIGURATION, *DATA]), theirs, strict=True)
    (tmp_path / "two").write_bytes(pcap([packet for pair in pairs for packet in pair]))
    assert [(b.configuration, len(b.frames)) for b in Capture(tmp_path / "two").batches()] == [(pmu(), 20), (other, 20)]


def test_other_traffic_is_no_corruption(read):
    noise = [ethernet(ip(tcp(b"GET \xaa\x01 / HTTP/1.1" * 3, 5, client_port=port))) for port in range(1, 5000)]
    ours = connection(BYTES, 70)
    assert read(pcap([*ours[:5], *noise, b"", b"\xff" * 60, *ours[5:]])) == (DATA, "")


def test_a_change_bit_with_no_new_configuration_loses_nothing(read):
    sent = ramp(pmu(), 200, stat=np.arange(200)[:, None] // 70 % 2 * 0x0400)
    assert read(pcap(datagrams([CONFIGURATION, *sent]))) == (sent, "")


def test_a_corrupt_frame_is_skipped_and_reported(read):
    frames, warnings = read(BYTES.replace(DATA[4], DATA[4][:20] + b"\1\2" + DATA[4][22:]))
    assert frames == DATA[:4] + DATA[5:]
    assert "skipped 1 corrupt frame" in warnings


@pytest.mark.parametrize("wrap", [pcap, pcapng])
def test_a_file_cut_short_gives_what_it_has(read, wrap):
    frames, warnings = read(wrap(datagrams([CONFIGURATION, *DATA]))[:-30])
    assert frames == DATA[:-1]
    assert "packet 21: the file is cut short" in warnings


@pytest.mark.parametrize("wrap", [lambda frames: pcap(datagrams(frames)), b"".join])
def test_a_gzip_file_cut_short_gives_what_it_has(read, wrap):
    sent = ramp(pmu(), 5000)
    frames, warnings = read(gzip.compress(wrap([CONFIGURATION, *sent]))[:-100])
    assert len(frames) > 4900
    assert frames == sent[: len(frames)]
    assert "reading stopped" in warnings


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "not a pcap"),
        (b"time,VA\n0,1\n", "not a pcap"),
        (b"\x1f\x8bnonsense", "capture: "),
        (pcap([]), "no packet holds"),
        (pcap([bytes(40)], linktype=105), "link type 105"),
        (pcap([]) + struct.pack("<4I", 0, 0, 2**31, 0), "claims 2147483648 bytes"),
        (b"".join(DATA), "20 data frames: no configuration"),
        (handmade(11, bytes(30), version=3), "version 3"),
    ],
    ids=range(8),
)
def test_a_file_with_nothing_to_decode_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_missing_file_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="absent: No such file"):
        list(Capture(tmp_path / "absent").batches())


@given(
    wrap=st.sampled_from([pcap, pcapng]),
    edits=st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 255)), max_size=9),
)
def test_a_spoilt_capture_never_gives_a_frame_that_was_not_sent(read, wrap, edits):
    content = bytearray(wrap(connection(BYTES, 70)))
    for position, value in edits:
        content[position] = value
    try:
        frames, _ = read(content)
    except InputError:
        frames = []
    assert set(frames) <= set(DATA)


def test_memory_does_not_grow_with_the_file(tmp_path):
    (tmp_path / "long").write_bytes(BYTES * 1500)
    tracemalloc.start()
    count = sum(len(batch.frames) for batch in Capture(tmp_path / "long", round_bytes=20_000).batches())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 30_000
    assert peak < 600_000


def test_a_configuration_can_be_taken_from_a_capture(tmp_path):
    (tmp_path / "saved").write_bytes(CONFIGURATION)
    assert read_configuration(tmp_path / "saved", 7) == pmu()
    with pytest.raises(InputError, match="only for 7"):
        read_configuration(tmp_path / "saved", 8)


@pytest.mark.parametrize("file_format", ["pcap", "pcapng"])
def test_packets_that_the_capture_cut_short_are_named_as_the_cause(read, tmp_path, file_format):
    editcap = shutil.which("editcap") or pytest.skip("editcap is not installed")
    (tmp_path / "whole").write_bytes(pcap(datagrams([CONFIGURATION, *DATA])))
    subprocess.run([editcap, "-F", file_format, "-s", "60", tmp_path / "whole", tmp_path / "cut"], check=True)
    with pytest.raises(InputError, match="the capture cut 21 packets to 60 bytes"):
        read((tmp_path / "cut").read_bytes())

"""Wrap bytes as captured traffic. dpkt builds the packets and writes the files."""

import io
import socket

import dpkt

DEVICE, HOST = socket.inet_aton("192.0.2.1"), socket.inet_aton("192.0.2.2")


def ip(transport, source=DEVICE, **fields):
    protocol = 6 if isinstance(transport, dpkt.tcp.TCP) else 17
    return dpkt.ip.IP(src=source, dst=HOST, p=protocol, data=transport, **fields)


def ethernet(packet):
    return bytes(dpkt.ethernet.Ethernet(data=packet, type=0x86DD if isinstance(packet, dpkt.ip6.IP6) else 0x0800))


def udp(payload, port=4713):
    return dpkt.udp.UDP(sport=port, dport=4713, ulen=8 + len(payload), data=payload)


def tcp(payload, sequence, flags=dpkt.tcp.TH_ACK, client_port=50000):
    return dpkt.tcp.TCP(sport=4712, dport=client_port, seq=sequence % 2**32, flags=flags, data=payload)


def connection(data, size, first_sequence=1000, client_port=50000):
    """A SYN, then `data` in segments of `size`."""
    segments = [tcp(b"", first_sequence - 1, dpkt.tcp.TH_SYN, client_port)]
    segments += [
        tcp(data[at : at + size], first_sequence + at, client_port=client_port) for at in range(0, len(data), size)
    ]
    return [ethernet(ip(segment)) for segment in segments]


def datagrams(frames):
    return [ethernet(ip(udp(frame))) for frame in frames]


def pcap(packets, writer=dpkt.pcap.Writer, **options):
    file = io.BytesIO()
    writing = writer(file, snaplen=262144, **options)
    for number, packet in enumerate(packets):
        writing.writepkt(packet, ts=1 + number / 100)
    return file.getvalue()


def pcapng(packets, **options):
    return pcap(packets, dpkt.pcapng.Writer, **options)

"""The options of the real command."""

import socket

from py1815 import link

from tests.service.harness import PATIENCE_S, Service, free_port, wait_for
from tests.simulators.sites import site_on


def test_serve_answers_on_both_ports_at_the_addresses_given(tmp_path):
    dnp3, iec104 = free_port(), free_port()
    options = f"--dnp3 {dnp3} --dnp3-address 4 --iec104 {iec104} --iec104-address 7 --scada-master 127.0.0.1"
    with Service(tmp_path, [site_on(free_port(), tmp_path)], *options.split()) as service:
        wait_for(service.is_ready)
        with socket.create_connection(("127.0.0.1", dnp3), PATIENCE_S) as master, master.makefile("rb") as replies:
            master.sendall(link.build(0xC9, destination=4, source=3))  # request link status
            assert replies.read(8) == bytes.fromhex("0564 05 0b 0300 0400")
        with socket.create_connection(("127.0.0.1", iec104), PATIENCE_S) as master, master.makefile("rb") as replies:
            master.sendall(bytes.fromhex("6804 07000000  680d 00000000 66 01 05 00 0700 ec0300"))  # start; read `blind`
            assert replies.read(22)[12:] == bytes.fromhex("01 01 05 00 0700 ec0300 01")

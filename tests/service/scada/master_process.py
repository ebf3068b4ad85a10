"""An independent SCADA master, as a program of its own: `master_process.py dnp3|iec104 PORT`.

It prints a JSON line for each value that it receives, and obeys the lines `poll` and `control`.
The masters are opendnp3 and c104 (lib60870). c104 is under the GPL, so nothing may import it but this process.
"""

import json
import os
import sys
import time


def say(**fields):
    os.write(1, f"{json.dumps(fields | {'at_s': time.time()})}\n".encode())


def run_dnp3(port):
    import opendnp3 as dnp3

    class Values(dnp3.ISOEHandler):
        def BeginFragment(self, info):
            pass

        def EndFragment(self, info):
            pass

        def Process(self, info, values):
            for each in values:
                say(
                    address=["binary" if isinstance(each.value, dnp3.Binary) else "analog", each.index],
                    value=each.value.value,
                    valid=bool(each.value.flags.value & 1),
                    time_s=each.value.time.value / 1000 if info.isEventVariation else None,
                )

    class Application(dnp3.IMasterApplication):
        def OnTaskComplete(self, info):
            if info.type == dnp3.MasterTaskType.ENABLE_UNSOLICITED:
                say(ready=True)

    class Listener(dnp3.IChannelListener):
        def OnStateChange(self, state):
            pass

    manager, values, application, listener = dnp3.DNP3Manager(1), Values(), Application(), Listener()
    endpoints = [dnp3.IPEndpoint("127.0.0.1", port)]
    channel = manager.AddTCPClient(
        "m", dnp3.LogLevels(0), dnp3.ChannelRetry.Default(), endpoints, "127.0.0.1", listener
    )
    config = dnp3.MasterStackConfig()
    config.link.LocalAddr, config.link.RemoteAddr = 1, 10
    master = channel.AddMaster("m", values, application, config)
    master.Enable()
    for line in sys.stdin:
        if line.strip() == "poll":
            master.ScanClasses(dnp3.ClassField.AllClasses(), values)
        else:
            command = dnp3.ControlRelayOutputBlock(dnp3.OperationType.LATCH_ON)
            master.DirectOperate(
                command,
                1,
                lambda result: say(accepted=any(p.state == dnp3.CommandPointState.SUCCESS for p in result.to_list())),
            )


def run_iec104(port):
    import c104

    def show(message):
        info = message.info
        stamp = info.recorded_at if message.cot == c104.Cot.SPONTANEOUS else None
        say(
            address=message.io_address,
            value=info.value,
            valid=info.quality.is_good(),
            time_s=stamp and stamp.timestamp(),
        )

    def on_value(
        point: c104.Point, previous_info: c104.Information, message: c104.IncomingMessage
    ) -> c104.ResponseState:
        show(message)
        return c104.ResponseState.SUCCESS

    def on_new_point(client: c104.Client, station: c104.Station, io_address: int, point_type: c104.Type) -> None:
        station.add_point(io_address=io_address, type=point_type).on_receive(callable=on_value)

    def on_other_type(connection: c104.Connection, message: c104.IncomingMessage, cause: c104.Umc) -> None:
        """c104 gives a point one type, whereas the standard time-stamps its events but not its interrogation."""
        if cause == c104.Umc.MISMATCHED_TYPE_ID:
            show(message)
            while message.next():
                show(message)

    client = c104.Client(tick_rate_ms=50)
    client.on_new_point(callable=on_new_point)
    connection = client.add_connection(ip="127.0.0.1", port=port, init=c104.Init.NONE)
    connection.on_unexpected_message(callable=on_other_type)
    command = connection.add_station(common_address=1).add_point(io_address=9, type=c104.Type.C_SC_NA_1)
    client.start()
    while connection.state != c104.ConnectionState.OPEN:
        time.sleep(0.05)
        if connection.state == c104.ConnectionState.OPEN_MUTED:
            connection.unmute()  # c104 sometimes misses its own STARTDT on a fast link
    say(ready=True)
    for line in sys.stdin:
        if line.strip() == "poll":
            connection.interrogation(common_address=1, wait_for_response=False)
        else:
            command.value = True
            say(accepted=command.transmit(cause=c104.Cot.ACTIVATION))


if __name__ == "__main__":
    {"dnp3": run_dnp3, "iec104": run_iec104}[sys.argv[1]](int(sys.argv[2]))
    os._exit(0)

"""How long after the WebSocket's message a fault reaches a DNP3 master and an IEC 104 master.

    python -m benchmarks.scada [--faults 100]

The masters run in processes of their own, on loopback. The time is that of the fault's last event, its pulse.
"""

import argparse
import asyncio
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.service.api.rig import make_event, receive
from tests.service.scada.masters import master_of, serving

PAUSE_S = 0.2


async def measure(data_dir, faults):
    delays_ms = {"dnp3": [], "iec104": []}
    async with (
        serving(data_dir) as rig,
        master_of(rig, "dnp3") as dnp3,
        master_of(rig, "iec104") as iec104,
        rig.stream() as stream,
    ):
        for number in range(faults):
            event = make_event(100.0 * number)
            rig.pipeline.offer(event)
            while (await receive(stream)).get("event", {}).get("id") != event.id:
                pass
            streamed_s = time.time()
            for protocol, master in (("dnp3", dnp3), ("iec104", iec104)):
                pulse = await master.event("fault_detected", value=True)
                delays_ms[protocol].append(1000 * (pulse["at_s"] - streamed_s))
            await asyncio.sleep(PAUSE_S)
    print("| protocol | median ms | 95 % ms | longest ms |\n" + "|---" * 4 + "|")
    for protocol, delays in delays_ms.items():
        print(f"| {protocol} | {np.median(delays):.1f} | {np.quantile(delays, 0.95):.1f} | {max(delays):.1f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=100)
    with TemporaryDirectory() as folder:
        asyncio.run(measure(Path(folder), parser.parse_args().faults))


if __name__ == "__main__":
    main()

"""Runs the SCADA protocols inside the API's process."""

import asyncio
import logging

from faultlocus.service.api.context import Service
from faultlocus.service.api.options import ApiOptions
from faultlocus.service.scada.access import listener_for
from faultlocus.service.scada.dnp3 import Dnp3Outstation
from faultlocus.service.scada.iec104 import Iec104Station
from faultlocus.service.scada.points import Point, Reading
from faultlocus.service.scada.publisher import Publisher
from faultlocus.service.scada.table import PointTable

logger = logging.getLogger(__name__)


async def serve_scada(options: ApiOptions, service: Service, table: PointTable) -> None:
    """Until it is cancelled."""

    async def serve(protocol: str, port: int, station_type: type[Dnp3Outstation | Iec104Station]) -> None:
        readings: dict[Point, Reading] = {}
        station = station_type(options.scada, readings)
        publisher = Publisher(protocol, service, table, readings, station)
        with listener_for(options, f"--{protocol}", port) as listener:
            await publisher.prime()
            logger.info("SCADA: %s listens on %s port %d.", protocol.upper(), options.host, port)
            tasks.create_task(publisher.run())
            await station.serve(listener)

    async with asyncio.TaskGroup() as tasks:
        if options.scada.dnp3_port is not None:
            tasks.create_task(serve("dnp3", options.scada.dnp3_port, Dnp3Outstation))
        if options.scada.iec104_port is not None:
            tasks.create_task(serve("iec104", options.scada.iec104_port, Iec104Station))

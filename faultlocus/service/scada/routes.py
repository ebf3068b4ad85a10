"""The point table, for the engineer who configures the master."""

from collections.abc import Callable
from http import HTTPStatus

from fastapi import APIRouter, HTTPException
from starlette.responses import Response

from faultlocus.service.api.context import Service, ServiceParam
from faultlocus.service.scada.table import PointTable, Row

router = APIRouter(prefix="/api/v1/scada", tags=["Downloads"])


class CsvResponse(Response):
    media_type = "text/csv"


@router.get("/points.csv", response_class=CsvResponse)
async def download_scada_points(service: ServiceParam) -> Response:
    """Every DNP3 and IEC 104 point, with its address, unit and meaning."""
    return await _download(service, PointTable.point_rows)


@router.get("/names.csv", response_class=CsvResponse)
async def download_scada_names(service: ServiceParam) -> Response:
    """The numbers by which the points name lines and devices."""
    return await _download(service, PointTable.name_rows)


async def _download(service: Service, rows_of: Callable[[PointTable], list[Row]]) -> Response:
    if (table := service.point_table) is None:
        raise HTTPException(HTTPStatus.CONFLICT, "SCADA is off. Start the service with --dnp3 PORT or --iec104 PORT.")

    def export() -> Response:
        from faultlocus.recordings.export import spreadsheet_csv

        return CsvResponse(spreadsheet_csv(rows_of(table)))

    return await service.slowly(export)

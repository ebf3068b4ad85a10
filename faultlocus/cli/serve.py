"""`faultlocus serve`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from faultlocus.cli.scada_options import Dnp3Port, Iec104Port
from faultlocus.errors import InputError
from faultlocus.service.api.options import ApiOptions
from faultlocus.service.roles import Role, ServiceOptions
from faultlocus.service.scada.options import ScadaOptions


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def serve(
    site_files: Annotated[list[Path], Argument(metavar="SITE...", help="A site file for each feeder.")],
    host: Annotated[str, Option(help="Address of the API. Beyond loopback it needs a token.")] = ApiOptions.host,
    port: Annotated[int, Option(min=1, max=65535, help="Port of the API.")] = ApiOptions.port,
    data_dir: Annotated[Path, Option(help="Holds the archive, and Redis's journal.")] = ApiOptions.data_dir,
    redis: Annotated[
        str | None,
        Option(metavar="URL", envvar="FAULTLOCUS_REDIS_URL", help="Use this Redis rather than start one."),
    ] = None,
    role: Annotated[
        list[Role] | None,
        Option(help="Run only this role. Named twice, a role gets two workers; a second ingest stands by."),
    ] = None,
    tls_cert: Annotated[Path | None, Option(help="Serve HTTPS with this PEM certificate.")] = None,
    tls_key: Annotated[Path | None, Option(help="Its key, if that is in a file of its own.")] = None,
    allow_anonymous: Annotated[
        bool, Option("--allow-anonymous", help="Listen beyond loopback although there is no token.")
    ] = False,
    allow_host: Annotated[
        list[str] | None, Option(metavar="NAME", help="A further name under which clients reach the API.")
    ] = None,
    webhook: Annotated[list[str] | None, Option(metavar="URL", help="Post each event here. May be repeated.")] = None,
    keep_days: Annotated[int, Option(min=1, help="How long the archive keeps an event.")] = ApiOptions.keep_days,
    archive_mb: Annotated[int, Option(min=1, help="The archive's largest size.")] = ApiOptions.archive_mb,
    log_level: Annotated[LogLevel, Option(help="The least that is logged.")] = LogLevel.INFO,
    tile_url: Annotated[
        str | None,
        Option(
            metavar="URL", envvar="FAULTLOCUS_TILE_URL", help="The console's base map: https://HOST/{z}/{x}/{y}.png"
        ),
    ] = None,
    tile_credit: Annotated[str | None, Option(metavar="TEXT", help="The credit that the base map asks for.")] = None,
    dnp3: Dnp3Port = None,
    iec104: Iec104Port = None,
    scada_master: Annotated[
        list[str] | None,
        Option(
            metavar="ADDRESS", help="An IP address or network of SCADA masters. Needed beyond loopback; repeatable."
        ),
    ] = None,
    dnp3_address: Annotated[int, Option(help="The outstation's link address.")] = ScadaOptions.dnp3_address,
    iec104_address: Annotated[int, Option(help="The station's common address.")] = ScadaOptions.common_address,
) -> None:
    """Watch the sites' PMU streams, and serve located faults to the console and the API.

    SIGHUP reloads the site files and models.
    """
    from faultlocus.grid.site_file import load_site
    from faultlocus.service.serve import serve as run_service

    api = ApiOptions(
        host=host,
        port=port,
        data_dir=data_dir,
        tls_cert=tls_cert,
        tls_key=tls_key,
        allow_anonymous=allow_anonymous,
        allowed_hosts=tuple(allow_host or ()),
        keep_days=keep_days,
        archive_mb=archive_mb,
        webhooks=tuple(webhook or ()),
        tile_url=tile_url or None,
        tile_credit=tile_credit,
        scada=ScadaOptions(
            dnp3_port=dnp3,
            iec104_port=iec104,
            masters=tuple(scada_master or ()),
            dnp3_address=dnp3_address,
            common_address=iec104_address,
        ),
    )
    if api.scada.is_on and role and Role.API not in role:
        raise InputError("--dnp3 and --iec104 are served by the api role, which --role leaves out.")
    options = ServiceOptions(api, redis or None, tuple(role or Role), log_level)
    run_service([load_site(path) for path in site_files], options)

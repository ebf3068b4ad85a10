"""`faultlocus serve`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from faultlocus.service.api.options import ApiOptions
from faultlocus.service.roles import Role, ServiceOptions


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
        list[Role] | None, Option(help="Run only this role. May be repeated; the same role twice gives two workers.")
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
) -> None:
    """Watch the sites' PMU streams, and serve located faults to the console and the API."""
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
    )
    options = ServiceOptions(api, redis or None, tuple(role or Role), log_level)
    run_service([load_site(path) for path in site_files], options)

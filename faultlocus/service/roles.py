"""The service's roles, and what it is told on the command line. Light to import."""

from dataclasses import dataclass, field
from enum import StrEnum

from faultlocus.service.api.options import ApiOptions


class Role(StrEnum):
    INGEST = "ingest"
    TRIGGER = "trigger"
    LOCATOR = "locator"
    ADVISOR = "advisor"
    API = "api"


@dataclass(frozen=True)
class ServiceOptions:
    api: ApiOptions
    redis_url: str | None = field(default=None, repr=False)  # None: run a server of its own
    roles: tuple[Role, ...] = tuple(Role)  # a role that is named twice runs as two workers
    log_level: str = "info"

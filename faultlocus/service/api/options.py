"""How the API listens, whom it lets in and what it keeps."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from faultlocus.service.scada.options import ScadaOptions

DEFAULT_DATA_DIR = Path("faultlocus-data")
READ_TOKEN_VARIABLE = "FAULTLOCUS_READ_TOKEN"
OPERATE_TOKEN_VARIABLE = "FAULTLOCUS_OPERATE_TOKEN"
WEBHOOK_SECRET_VARIABLE = "FAULTLOCUS_WEBHOOK_SECRET"


def _secret(variable: str) -> str | None:
    """Secrets come from the environment, since any user of a machine can read a command line."""
    return os.environ.get(variable, "").strip() or None


@dataclass(frozen=True)
class ApiOptions:
    host: str = "127.0.0.1"
    port: int = 8000
    data_dir: Path = DEFAULT_DATA_DIR
    tls_cert: Path | None = None
    tls_key: Path | None = None  # may be left out when `tls_cert` holds the key as well
    allow_anonymous: bool = False  # listen beyond loopback although there is no token
    allowed_hosts: tuple[str, ...] = ()  # names in a Host header, beside addresses and this machine's own
    keep_days: int = 730
    archive_mb: int = 2048
    webhooks: tuple[str, ...] = field(default=(), repr=False)  # a URL may hold a secret
    webhook_secret: str | None = field(default_factory=lambda: _secret(WEBHOOK_SECRET_VARIABLE), repr=False)
    read_token: str | None = field(default_factory=lambda: _secret(READ_TOKEN_VARIABLE), repr=False)
    operate_token: str | None = field(default_factory=lambda: _secret(OPERATE_TOKEN_VARIABLE), repr=False)
    tile_url: str | None = field(default=None, repr=False)  # of the console's base map; it may hold a key
    tile_credit: str | None = None
    scada: ScadaOptions = field(default_factory=ScadaOptions)

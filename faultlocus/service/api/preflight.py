"""Everything about the options that can be refused before anything starts."""

import ipaddress
import re
import socket
import ssl
from contextlib import closing

from faultlocus.errors import InputError
from faultlocus.service.api.limits import DEAF_S
from faultlocus.service.api.options import OPERATE_TOKEN_VARIABLE, READ_TOKEN_VARIABLE, ApiOptions
from faultlocus.service.api.tiles import tile_origin
from faultlocus.service.archive.schema import ARCHIVE_NAME, blaming, open_for_reading
from faultlocus.service.archive.tokens import read_tokens
from faultlocus.service.scada.access import check_scada
from faultlocus.service.webhooks import check_webhooks

MIN_TOKEN_CHARACTERS = 20
MIN_ARCHIVE_MB = 16
_TOKEN = re.compile(rf"[\w.~+/=-]{{{MIN_TOKEN_CHARACTERS},512}}", re.ASCII)


def check_options(options: ApiOptions) -> None:
    """Raises what `run_api` would raise at its start, and changes nothing."""
    listen(options).close()
    check_scada(options)


def listen(options: ApiOptions) -> socket.socket:
    """The listening socket, if the options are sound and safe."""
    _check_values(options)
    _check_tls(options)
    check_webhooks(options.webhooks, options.webhook_secret)
    has_token = archive_has_token(options) or options.read_token or options.operate_token
    try:
        found = socket.getaddrinfo(options.host or "0.0.0.0", options.port, type=socket.SOCK_STREAM)
        family, _, _, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        if not (ipaddress.ip_address(address[0]).is_loopback or has_token or options.allow_anonymous):
            raise InputError(
                f"--host {options.host} reaches beyond this machine, and there is no token. Make one with "
                f"`faultlocus token add NAME --role operate`, set {OPERATE_TOKEN_VARIABLE}, or give --allow-anonymous."
            )
        listener = socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(f"cannot listen on {options.host} port {options.port}: {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, DEAF_S * 1000)
    return listener


def _check_values(options: ApiOptions) -> None:
    if not 0 <= options.port <= 65535:
        raise InputError(f"--port {options.port}: a port lies between 0 and 65535.")
    if options.tile_url:
        tile_origin(options.tile_url)
    if options.keep_days < 1:
        raise InputError("--keep-days must be at least 1.")
    if options.archive_mb < MIN_ARCHIVE_MB:
        raise InputError(f"--archive-mb must be at least {MIN_ARCHIVE_MB}.")
    for variable, token in ((READ_TOKEN_VARIABLE, options.read_token), (OPERATE_TOKEN_VARIABLE, options.operate_token)):
        if token and not _TOKEN.fullmatch(token):
            raise InputError(f"{variable} needs {MIN_TOKEN_CHARACTERS} to 512 letters, digits or . _ ~ + / = -")
    if options.read_token and options.read_token == options.operate_token:
        raise InputError(f"{READ_TOKEN_VARIABLE} and {OPERATE_TOKEN_VARIABLE} must differ.")


def _check_tls(options: ApiOptions) -> None:
    if options.tls_cert is None:
        if options.tls_key:
            raise InputError("--tls-key needs --tls-cert.")
        return
    for path in filter(None, (options.tls_cert, options.tls_key)):
        with blaming(path):
            path.open("rb").close()
    try:
        # With no password given, OpenSSL would wait for one at a terminal.
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(options.tls_cert, options.tls_key, password="")
    except ssl.SSLError:
        raise InputError(
            f"{options.tls_cert} and {options.tls_key or 'the key in it'} must be a PEM certificate "
            "and the private key that belongs to it, with no passphrase."
        ) from None


def archive_has_token(options: ApiOptions) -> bool:
    if options.data_dir.exists() and not options.data_dir.is_dir():
        raise InputError(f"{options.data_dir}: --data-dir must be a folder.")
    path = options.data_dir / ARCHIVE_NAME
    with blaming(path), closing(open_for_reading(path, upgrade=False)) as connection:
        return bool(read_tokens(connection))

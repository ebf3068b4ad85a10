"""The console's optional base map."""

import re

from faultlocus.errors import InputError

# The origin goes into a header, so it may hold nothing but a scheme, a plain host and a port.
_ORIGIN = re.compile(r"(https?://(?:[a-z0-9.-]+|\[[0-9a-f:]+\])(?::\d{1,5})?)/\S*", re.ASCII | re.IGNORECASE)


def tile_origin(url: str) -> str:
    """What the content security policy must allow."""
    match = _ORIGIN.fullmatch(url)
    if not match or not all(place in url for place in ("{z}", "{x}", "{y}")):
        raise InputError("--tile-url must be like https://HOST/{z}/{x}/{y}.png, with one plain host name.")
    return match[1]

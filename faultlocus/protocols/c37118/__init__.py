"""IEEE C37.118.2: a codec with no I/O, and the capture reader, client and server built on it."""

from faultlocus.protocols.c37118.capture import SNIFFED_BYTES, Capture, is_capture, read_configuration
from faultlocus.protocols.c37118.client import Client, Timeouts
from faultlocus.protocols.c37118.configuration import Analog, Configuration, DigitalWord, Format, Phasor, Station
from faultlocus.protocols.c37118.configuration_encoder import encode_configuration
from faultlocus.protocols.c37118.decoder import Decoder, Reports, decoder_for
from faultlocus.protocols.c37118.encoder import encode_data
from faultlocus.protocols.c37118.endpoint import Endpoint, parse_url
from faultlocus.protocols.c37118.frames import EncodingError, FrameError, FrameType
from faultlocus.protocols.c37118.server import Server
from faultlocus.protocols.c37118.sorter import Batch
from faultlocus.protocols.c37118.splitter import Splitter
from faultlocus.protocols.c37118.stream import Receiver

__all__ = [
    "SNIFFED_BYTES",
    "Analog",
    "Batch",
    "Capture",
    "Client",
    "Configuration",
    "Decoder",
    "DigitalWord",
    "EncodingError",
    "Endpoint",
    "Format",
    "FrameError",
    "FrameType",
    "Phasor",
    "Receiver",
    "Reports",
    "Server",
    "Splitter",
    "Station",
    "Timeouts",
    "decoder_for",
    "encode_configuration",
    "encode_data",
    "is_capture",
    "parse_url",
    "read_configuration",
]

"""COMTRADE (IEEE C37.111) of 1991, 1999 and 2013.

The `comtrade` package holds a whole record in memory and decodes it sample by sample, so it only checks this code.
"""

from faultlocus.protocols.comtrade.files import configuration_beside, is_comtrade, is_text_data
from faultlocus.protocols.comtrade.reader import ComtradeRecording
from faultlocus.protocols.comtrade.writer import encode_cff

__all__ = ["ComtradeRecording", "configuration_beside", "encode_cff", "is_comtrade", "is_text_data"]

"""Tells the slots that must reach the trigger at once from the quiet ones, which can travel in bulk.

It decides only how soon a slot is published. Every slot reaches the trigger, whose windows do not
depend on how its data is cut into blocks.
"""

import math
from collections.abc import Sequence

import numpy as np

from faultlocus.phasors import Bools, Complexes
from faultlocus.service.broker.layouts import SLOT_PHASOR

STIR_SHARE = 0.02  # of a channel's magnitude
FLOOR_SHARE = 0.05  # a channel counts as at least this share of the site's largest of its kind
FOLLOW_S = 0.1
PROMPT_S = 0.3  # after the last stir; the final window follows a fault's end within it


class Screen:
    """A band around each channel's recent magnitude."""

    def __init__(self, is_current: Bools) -> None:
        self._is_current = is_current.astype(np.intp)
        self._kinds = np.array([~is_current, is_current])
        self._magnitudes = np.zeros(len(is_current), np.float32)
        self._followed_s = -math.inf
        self.band = bytes(8 * len(is_current))  # [channel, (middle, half width)]. Bytes join faster than arrays.

    def follow(self, row: bytes, now_s: float) -> None:
        if now_s - self._followed_s >= FOLLOW_S:
            self._followed_s = now_s
            magnitudes = np.abs(np.frombuffer(row, SLOT_PHASOR, len(self._magnitudes)))
            np.copyto(self._magnitudes, magnitudes, where=~np.isnan(magnitudes))
            floors = FLOOR_SHARE * (self._kinds * self._magnitudes).max(axis=1)
            band = np.empty((len(magnitudes), 2), np.float32)
            band[:, 0], band[:, 1] = (
                self._magnitudes,
                STIR_SHARE * np.maximum(self._magnitudes, floors[self._is_current]),
            )
            self.band = band.tobytes()


def stirring(screens: Sequence[Screen], phasors: Complexes, starts: Sequence[int]) -> list[bool]:
    """For slots whose phasors stand end to end from `starts`: whether any has left its band."""
    middle, half_width = np.frombuffer(b"".join([screen.band for screen in screens]), np.float32).reshape(-1, 2).T
    is_outside: list[bool] = np.logical_or.reduceat(np.abs(np.abs(phasors) - middle) > half_width, starts).tolist()
    return is_outside

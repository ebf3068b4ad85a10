"""Sparse LU factors that any thread may drop."""

import threading
from typing import Literal

from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from faultlocus.phasors import Complexes

_this_thread = threading.local()


class Factors:
    """SciPy frees SuperLU's memory only in the thread that allocated it, and leaks it in any other.

    So dropped factors go back to their own thread, which frees them before its next factorisation.
    """

    def __init__(self, matrix: csc_array) -> None:
        self._dropped: list[object] = vars(_this_thread).setdefault("dropped", [])
        self._dropped.clear()
        self._held = [splu(matrix, "MMD_AT_PLUS_A", 0.01, relax=1, panel_size=1, options={"SymmetricMode": True})]

    def solve(self, right_side: Complexes, transpose: Literal["N", "T"] = "N") -> Complexes:
        solution: Complexes = self._held[0].solve(right_side, transpose)  # type: ignore[call-overload]
        return solution

    def __del__(self) -> None:
        self._dropped.extend(vars(self).pop("_held", ()))

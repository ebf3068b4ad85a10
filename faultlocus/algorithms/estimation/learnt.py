"""The prior of the static parameters, with what calibration has learnt of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from faultlocus.phasors import Floats


@dataclass(frozen=True)
class Learnt:
    """With S the stated standard deviations, the covariance is L Lᵀ, where L = S (1 - U diag(shrinkage) Uᵀ)."""

    mean: Floats  # [parameter], added to the model's own values
    directions: Floats  # U [parameter, direction], with orthonormal columns
    shrinkage: Floats  # [direction]: 0 where nothing was learnt, 1 where all was

    @classmethod
    def nothing(cls, parameter_count: int) -> Self:
        return cls(np.zeros(parameter_count), np.zeros((parameter_count, 0)), np.zeros(0))

    def shrunk(self, by_parameter: Floats) -> Floats:
        """(1 - U diag(shrinkage) Uᵀ) times [parameter, ...]."""
        if not len(self.shrinkage):
            return by_parameter
        return np.asarray(by_parameter - (self.directions * self.shrinkage) @ (self.directions.T @ by_parameter))

"""How a method says that it cannot serve a site or a fault."""

import numpy as np

NO_IMPEDANCES = "it needs line impedances, and the model gives none"
NO_SOLUTION = (RuntimeError, np.linalg.LinAlgError)  # what SuperLU and LAPACK raise for a singular matrix


class UnsuitableError(Exception):
    """The message tells the user what the method needs."""

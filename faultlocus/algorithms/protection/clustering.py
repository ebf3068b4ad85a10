"""k-means, and the elbow rule for k."""

import numpy as np
from scipy.cluster.vq import kmeans, vq

from faultlocus.phasors import Floats, Indices

MAX_CLUSTERS_TRIED = 10


def cluster(points: Floats, count: int) -> Indices:
    """A label for each point [point, feature]. The same points always get the same labels."""
    return _fit(points, count)[0]


def elbow(points: Floats) -> int:
    """The number of clusters at which the remaining spread lies furthest below the chord of its curve."""
    distinct = min(len(np.unique(points, axis=0)), MAX_CLUSTERS_TRIED)
    if distinct <= 2:
        return distinct
    spreads = np.array([_fit(points, count)[1] for count in range(1, distinct + 1)])
    return int(np.argmax(np.linspace(spreads[0], spreads[-1], distinct) - spreads)) + 1


def _fit(points: Floats, count: int) -> tuple[Indices, float]:
    distinct = np.unique(points, axis=0)
    centres = distinct if len(distinct) <= count else kmeans(points, count, seed=0)[0]
    labels, distances = vq(points, centres)
    return labels.astype(np.intp), float(distances @ distances)

"""Where the screening alone puts a fault. It is all that a report partly inside the fault can support."""

from dataclasses import replace

import numpy as np

from faultlocus.algorithms.location.likelihood.fit import WRONG_PHASE_PENALTY
from faultlocus.algorithms.location.likelihood.posterior import Posterior
from faultlocus.algorithms.location.likelihood.screening import Screening


def screened_posterior(screening: Screening) -> Posterior:
    lines, own = screening.change.model.lines, screening.profile
    inflation = screening.variance_inflation
    posterior = Posterior.of(lines, own, inflation)
    # A lateral that the model has on another phase looks, all along, like the point where it is tapped.
    listed = screening.shortlist(screening.modes)
    is_moved = ~np.isin(listed.lines, own.lines)
    chosen = np.append(own.lines, listed.lines[is_moved])
    flat = Posterior.of_whole_lines(lines, chosen, np.append(own.chi2, listed.chi2[is_moved]), inflation).terms
    terms = np.concatenate([posterior.terms, flat[len(own.lines) :]])
    penalty = np.append(posterior.penalty, np.full(is_moved.sum(), WRONG_PHASE_PENALTY))
    order = np.argsort(chosen)
    return replace(posterior, chosen=chosen[order], terms=terms[order], penalty=penalty[order])

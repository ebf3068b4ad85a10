"""A first look at a disturbance, with errors so generous that they hold wherever it is.

It tells whether a current is being drawn at all, in which phases, and which lines could be the place.
"""

from dataclasses import dataclass, replace

import numpy as np

from faultlocus.algorithms.estimation import priors
from faultlocus.algorithms.estimation.wls import chi2_limit, variance_inflation, whitening_matrix
from faultlocus.algorithms.location.likelihood.fault_types import BALANCED, EACH_PHASE, modes_of, type_of_best
from faultlocus.algorithms.location.likelihood.residual import Superimposed
from faultlocus.algorithms.location.likelihood.scan import Profile, scan, signatures
from faultlocus.events import FaultType
from faultlocus.phasors import Complexes, Floats

OWN_ERROR_SHARE = 0.02  # of a channel's change: its transformer, and the lines on the way to it
COMMON_ERROR_SHARE = 0.004  # of the largest change among the voltages, or among the currents
LOAD_EXPONENT_SIGMA, DEMAND_EXPONENT_SIGMA = 2.0, 1.0  # the loads are left as impedances here, whatever their law
SOURCE_ERROR_SHARE = 0.2  # of the deepest sag
UNSEEN_SAG_FACTOR = 1.5
SHORTLIST_CHI2 = 30
MAX_PREFAULT_INFLATION = 25


@dataclass(frozen=True)
class Screening:
    change: Superimposed
    sag_pu: float
    jacobian: Floats  # [parameter, row]: of one standard deviation of each fault-induced parameter
    sigma: Floats  # [fault-induced parameter]
    drive: Complexes
    whitening: Floats
    residual: Floats  # whitened, with no fault
    null_chi2: float  # with no current drawn inside the watched network
    profile: Profile
    presumed: FaultType | None
    modes: Complexes
    signature: Floats  # [2 × mode + 1, row]: how the best point's readings change with its current and its place
    post_fit: Floats  # the whitened residual of the best point

    @property
    def chi2(self) -> float:
        return float(self.profile.chi2.min())

    @property
    def fits(self) -> bool:
        return self.chi2 <= chi2_limit(self.change.degrees_of_freedom)

    @property
    def variance_inflation(self) -> float:
        """Of the variances, for the misfit here and before the disturbance."""
        point, degrees_of_freedom = self.change.point, self.change.degrees_of_freedom
        return max(
            variance_inflation(self.chi2, degrees_of_freedom),
            min(variance_inflation(point.chi2, degrees_of_freedom), MAX_PREFAULT_INFLATION),
        )

    @property
    def phase_currents_a(self) -> Complexes:
        return np.asarray(self.profile.current_a[self.profile.best] @ self.modes)

    def amounts(self, residual: Floats) -> Floats:
        """The standard deviations by which each fault-induced parameter accounts for a whitened residual."""
        return self.jacobian @ (self.whitening @ residual)

    def fault_type(self) -> FaultType | None:
        if self.presumed or self.modes is BALANCED:
            return self.presumed
        return type_of_best(self.profile, self.change.model.lines)

    def shortlist(self, modes: Complexes) -> Profile:
        """The lines that may hold a fault of these `modes`, with the currents in those modes."""
        model = self.change.model
        able = self.profile[np.flatnonzero(model.lines.can_draw(modes)[self.profile.lines])]
        kept = able[np.flatnonzero(able.chi2 <= able.chi2.min() + SHORTLIST_CHI2 * self.variance_inflation)]
        kept = kept.with_currents(kept.current_a @ (self.modes @ modes.conj().T / (np.abs(modes) ** 2).sum(axis=1)))
        # To the PMUs, a whole spur looks like the point where it is tapped, whatever phases the model gives it.
        anchors, worst_first = model.spurs.anchors, np.argsort(-kept.chi2)
        row_at = np.full(anchors.max() + 1, -1)
        row_at[anchors[kept.lines[worst_first]]] = worst_first[:, None]
        is_able = model.spurs.is_on_spur & model.laterals.with_modes(modes)[0].can_draw(modes)
        rows = np.where(is_able, row_at[anchors[:, 0]], -1)
        rows[kept.lines] = np.arange(len(kept.lines))
        return replace(kept[rows[rows >= 0]], lines=np.flatnonzero(rows >= 0))


def screen(change: Superimposed, presumed: FaultType | None = None) -> Screening:
    model, flow, step, parameters = change.model, change.flow, change.step, change.model.induced
    measured = change.during - change.before
    moved = np.where(step.synchronised, np.abs(measured), np.abs(abs(step.during) - abs(step.before))) * step.usable
    # A PMU at a stiff source sees no sag, however deep it is further out. The current tells of it.
    by_channel_pu = np.where(model.is_current, moved * model.base_v * model.usual_sag_per_va, moved / model.base_v)
    sag_pu, seen_sag_pu = (
        min(float(each.max(initial=0)), 1) for each in (by_channel_pu, by_channel_pu[~model.is_current])
    )
    largest = np.where(model.is_current, moved[model.is_current].max(initial=0), seen_sag_pu * model.base_v)
    size = np.abs(measured).clip(max=2 * largest)
    noise = np.hypot(step.change_noise, np.hypot(OWN_ERROR_SHARE * size, COMMON_ERROR_SHARE * largest))
    noise = priors.channel_noise(model, step, noise, size, change.point.error_scale)

    sigma = change.sigmas_with(SOURCE_ERROR_SHARE * seen_sag_pu)
    sigma[parameters.load_exponent], sigma[parameters.demand_exponent] = LOAD_EXPONENT_SIGMA, DEMAND_EXPONENT_SIGMA
    sigma[parameters.reaction], sigma[parameters.level] = 2, min(sag_pu / priors.VOLTAGE_LEVEL_ERROR, 1)
    # A free gain beside the free angle keeps a clock's error linear, however large it is.
    sigma[parameters.station_gain] = sigma[parameters.clock] = sigma[parameters.clock] > 0
    drive = parameters.drive(change.response_to_any_sag(sag_pu), change.during)
    jacobian = change.channel_rows(change.induced_jacobian(drive, sigma, flow.response))
    whitening = whitening_matrix(jacobian.T @ jacobian, noise)
    residual = null = change.channel_rows(measured) @ whitening
    if sag_pu > UNSEEN_SAG_FACTOR * seen_sag_pu:
        # With no fault there is no unseen sag, so the loads' answer to one cannot explain the fault away.
        calm = jacobian.copy()
        calm[: parameters.injection.start] *= seen_sag_pu / sag_pu
        null = change.channel_rows(measured) @ whitening_matrix(calm.T @ calm, noise)

    if not (presumed and model.sees_phases and model.lines.can_draw(modes_of(presumed)).any()):
        presumed = None
    modes = modes_of(presumed) if presumed or not model.sees_phases else EACH_PHASE
    chosen = np.flatnonzero(model.lines.can_draw(modes)) if presumed else np.arange(len(model.lines))
    signature = signatures(model.lines, chosen, modes, flow.response, whitening)
    profile = scan(chosen, signature, residual, iterations=2 if presumed else 3)
    at_best, post_fit = profile.at_best(signature, residual)
    null_chi2 = float(null @ null)
    return Screening(
        change,
        sag_pu,
        jacobian,
        sigma,
        drive,
        whitening,
        residual,
        null_chi2,
        profile,
        presumed,
        modes,
        at_best,
        post_fit,
    )

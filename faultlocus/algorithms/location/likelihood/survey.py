"""A first look at a disturbance, with errors so generous that they hold wherever it is.

It tells whether a current is being drawn at all, in which phases, and which lines could be the place.
"""

from dataclasses import dataclass

import numpy as np

from faultlocus.algorithms.location.likelihood import priors
from faultlocus.algorithms.location.likelihood.change import Change
from faultlocus.algorithms.location.likelihood.gaussian import highest_chi2, whitener, widening
from faultlocus.algorithms.location.likelihood.scan import Profile, scan, signatures
from faultlocus.events import FaultType
from faultlocus.phasors import PHASES, POSITIVE_SEQUENCE, Complexes, Floats

OWN_ERROR_SHARE = 0.02  # of a channel's change: its transformer, and the lines on the way to it
COMMON_ERROR_SHARE = 0.004  # of the largest change among the voltages, or among the currents
LOAD_LAW_ERROR, DEMAND_LAW_ERROR = 2.0, 1.0  # the loads are left as impedances here, whatever their law
SOURCE_ERROR_SHARE = 0.2  # of the deepest sag
USUAL_SAG_PU = 0.3  # where no voltage is measured
SHORTLIST_CHI2 = 30
MOST_WIDENING_BY_STEADY_DATA = 25

# A phase, or the earth, takes part if its current is both beyond chance and a fair share of the largest.
PART_CHI2, PART_SHARE = 16, 0.12
CERTAIN_PART_CHI2 = 300

EACH_PHASE: Complexes = np.eye(3, dtype=complex)
BALANCED: Complexes = 3 * POSITIVE_SEQUENCE.conj()[None]
TYPES: dict[tuple[str, bool], FaultType] = {
    ("A", True): "AG",
    ("B", True): "BG",
    ("C", True): "CG",
    ("AB", False): "AB",
    ("BC", False): "BC",
    ("AC", False): "CA",
    ("AB", True): "ABG",
    ("BC", True): "BCG",
    ("AC", True): "CAG",
    ("ABC", False): "ABC",
    ("ABC", True): "ABCG",
}


def modes_of(fault_type: FaultType | None) -> Complexes:
    """[mode, phase]: the patterns in which such a fault draws current. None is for positive-sequence PMUs."""
    if fault_type is None:
        return BALANCED
    modes = EACH_PHASE[[phase in fault_type for phase in PHASES]]
    return modes[:1] - modes[1:] if fault_type in ("AB", "BC", "CA") else modes


@dataclass(frozen=True)
class Survey:
    change: Change
    sag_pu: float
    effects: Floats  # [doubt, row]: of one standard deviation of each passing doubt
    error: Floats  # [passing doubt]
    drive: Complexes
    white: Floats
    residual: Floats  # whitened, with no fault
    profile: Profile
    presumed: FaultType | None
    modes: Complexes
    signature: Floats  # [2 × mode + 1, row]: how the best point's readings change with its current and its place
    left: Floats  # the whitened residual of the best point

    @property
    def null_chi2(self) -> float:
        """With no current drawn inside the watched network."""
        return float(self.residual @ self.residual)

    @property
    def chi2(self) -> float:
        return float(self.profile.chi2.min())

    @property
    def fits(self) -> bool:
        return self.chi2 <= highest_chi2(self.change.freedom)

    @property
    def widening(self) -> float:
        """Of the variances, for the misfit here and before the disturbance."""
        point, freedom = self.change.point, self.change.freedom
        return max(widening(self.chi2, freedom), min(widening(point.chi2, freedom), MOST_WIDENING_BY_STEADY_DATA))

    @property
    def phase_currents_a(self) -> Complexes:
        return np.asarray(self.profile.current_a[self.profile.best] @ self.modes)

    def amounts(self, residual: Floats) -> Floats:
        """The standard deviations by which each passing doubt accounts for a whitened residual."""
        return self.effects @ (self.white @ residual)

    def fault_type(self) -> FaultType | None:
        if self.presumed or self.modes is BALANCED:
            return self.presumed
        currents_a = self.phase_currents_a
        has_phase = self.change.model.lines.has_phase[self.profile.lines[self.profile.best]]
        covariance = np.linalg.inv(self.profile.information[self.profile.best])

        def takes_part(phases: Floats) -> bool:
            picked = np.kron(phases, np.eye(2))
            current_a = picked @ currents_a.view(float)
            chi2 = current_a @ np.linalg.solve(picked @ covariance @ picked.T, current_a)
            is_large = np.hypot(*current_a) > PART_SHARE * np.abs(currents_a).max()
            return bool(chi2 > (PART_CHI2 if is_large else CERTAIN_PART_CHI2))

        largest = np.abs(currents_a).argmax()
        is_faulted = np.array([n == largest or (has_phase[n] and takes_part(np.eye(3)[n])) for n in range(3)])
        phases = "".join(phase for phase, faulted in zip(PHASES, is_faulted, strict=True) if faulted)
        return TYPES[phases, len(phases) == 1 or takes_part(is_faulted * 1.0)]

    def shortlist(self, modes: Complexes) -> Profile:
        """The lines that have the phases of `modes` and may hold the fault, with the currents in those modes."""
        is_able = self.change.model.lines.can_draw(modes)[self.profile.lines]
        able = self.profile[np.flatnonzero(is_able)]
        kept = able[np.flatnonzero(able.chi2 <= able.chi2.min() + SHORTLIST_CHI2 * self.widening)]
        return kept.with_currents(kept.current_a @ (self.modes @ modes.conj().T / (np.abs(modes) ** 2).sum(axis=1)))


def survey(change: Change, presumed: FaultType | None = None) -> Survey:
    model, flow, step, doubts = change.model, change.flow, change.step, change.model.passing
    moved = np.where(
        step.synchronised, np.abs(change.during - change.before), np.abs(abs(step.during) - abs(step.before))
    )
    moved *= step.usable
    has_voltage = (step.usable & ~model.is_current).any()
    sag_pu = min(float((moved / model.base_v)[~model.is_current].max()), 1.0) if has_voltage else USUAL_SAG_PU
    largest = np.where(model.is_current, moved[model.is_current].max(initial=0), sag_pu * model.base_v)
    size = np.abs(change.during - change.before).clip(max=2 * largest)
    noise = np.hypot(step.change_noise, np.hypot(OWN_ERROR_SHARE * size, COMMON_ERROR_SHARE * largest))

    error = change.errors_with(SOURCE_ERROR_SHARE * sag_pu)
    error[doubts.load_law], error[doubts.demand_law] = LOAD_LAW_ERROR, DEMAND_LAW_ERROR
    error[doubts.reaction], error[doubts.level] = 2, min(sag_pu / priors.VOLTAGE_LEVEL_ERROR, 1)
    # A free gain beside the free angle keeps a clock's error linear, however large it is.
    error[doubts.station_gain] = error[doubts.clock] = error[doubts.clock] > 0
    drive = doubts.drive(
        flow.matrix_s, change.across_before_v * sag_pu, change.level_a, change.reaction_a(sag_pu), change.during
    )
    effects = change.channel_rows(change.passing_effects(drive, error, flow.response))
    white = whitener(effects.T @ effects, priors.channel_noise(model, step, noise, size, change.point.trust))
    residual = change.channel_rows(change.during - change.before) @ white

    modes = EACH_PHASE if model.sees_phases else BALANCED
    chosen = np.arange(len(model.lines))
    if presumed and model.sees_phases and len(able := np.flatnonzero(model.lines.can_draw(modes_of(presumed)))):
        modes, chosen = modes_of(presumed), able
    else:
        presumed = None
    signature = signatures(model.lines, chosen, modes, flow.response, white)
    profile = scan(chosen, signature, residual, rounds=2 if presumed else 3)
    return Survey(
        change,
        sag_pu,
        effects,
        error,
        drive,
        white,
        residual,
        profile,
        presumed,
        modes,
        *profile.at_best(signature, residual),
    )

"""Settle the system's nominal frequency, which files omit or get wrong."""

from collections.abc import Sequence

import numpy as np

from faultlocus.errors import InputError
from faultlocus.protocols.recording import NS_PER_S, Recording, settle

SYSTEMS_HZ = (50.0, 60.0)
HEARD_S = 0.2  # whole cycles of both, so that neither leaks into the other
MAX_SIGNALS_HEARD = 64
CLEARLY_LOUDER = 2.0
MIN_SAMPLES_PER_CYCLE = 3.5
ADVICE = "Settle it with `--nominal-hz 50` or `--nominal-hz 60`, or with `nominal_hz` in the site file."


def nominal_hz_of(recordings: Sequence[Recording], given_hz: float | None) -> float:
    """What the user says; else what the waveforms show, what the files claim, or what their reporting rate implies."""
    found: dict[float, Recording] = {}
    for recording in recordings:
        claimed_hz = given_hz or recording.nominal_hz
        if recording.is_waveform:
            _check_sample_rate(recording, claimed_hz or min(SYSTEMS_HZ))
            heard_hz = _heard_hz(recording, {*SYSTEMS_HZ, claimed_hz or SYSTEMS_HZ[0]})
            if heard_hz and claimed_hz and abs(heard_hz - claimed_hz) > 1:
                if given_hz:
                    raise InputError(
                        f"{recording.path}: its waveforms are of {heard_hz:g} Hz, not {given_hz:g}. {ADVICE}"
                    )
                recording.warn(f"it says {claimed_hz:g} Hz, but its waveforms are of {heard_hz:g} Hz, which is used")
                claimed_hz = heard_hz
            claimed_hz = claimed_hz or heard_hz
        if claimed_hz:
            found[claimed_hz] = recording
    if len(found) > 1:
        raise InputError(" but ".join(f"{each.path} is of {hz:g} Hz" for hz, each in found.items()) + f". {ADVICE}")
    if found:
        return next(iter(found))
    # PMUs report at a whole fraction or multiple of the nominal frequency.
    rates_hz = [recording.rate_hz for recording in recordings if not recording.is_waveform]
    fitting = [hz for hz in SYSTEMS_HZ if all(max(hz, rate) % min(hz, rate) == 0 for rate in rates_hz)]
    if len(fitting) != 1:
        raise InputError(f"{recordings[0].path}: nothing in it tells the system's frequency. {ADVICE}")
    return fitting[0]


def _check_sample_rate(recording: Recording, nominal_hz: float) -> None:
    if recording.rate_hz < MIN_SAMPLES_PER_CYCLE * nominal_hz:
        raise InputError(
            f"{recording.path}: {recording.rate_hz:g} rows a second are too few for waveforms, and no channels pair up "
            "as phasors (such as `VA magnitude` and `VA angle`, or `VA re` and `VA im`). "
            f"Or are its times not seconds? {settle('time_unit', 'ms', 'us')}"
        )


def _heard_hz(recording: Recording, candidates_hz: set[float]) -> float | None:
    """The candidate that is clearly the strongest at the start of the waveforms."""
    chunk = next(recording.chunks(range(min(len(recording.signals), MAX_SIGNALS_HEARD))), None)
    if chunk is None:
        return None
    times_s = (chunk.times_ns - chunk.times_ns[0]) / NS_PER_S
    early = np.abs(times_s) < HEARD_S
    samples = np.nan_to_num(chunk.values[early].real)
    samples = (samples - samples.mean(axis=0)) * np.hanning(len(samples))[:, None]
    loudness = {hz: np.abs(np.exp(2j * np.pi * hz * times_s[early]) @ samples).sum() for hz in candidates_hz}
    *_, second, first = sorted(loudness, key=loudness.__getitem__)
    return first if loudness[first] > CLEARLY_LOUDER * loudness[second] else None

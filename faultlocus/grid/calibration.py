"""What calibration has learnt of a site, and the file that keeps it.

Everything is stored by name, so that the file outlives a switching, an edit of the model or a new release.
"""

import cmath
import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO
from zipfile import BadZipFile

import numpy as np

from faultlocus.errors import InputError
from faultlocus.grid.network import Network
from faultlocus.grid.site import Channel, Site
from faultlocus.phasors import PHASES, Floats

CALIBRATION_VERSION = 1
UNCHANGED_SHARE = 1e-3  # allows for a model that was saved again with fewer digits
MAX_NAMES_LISTED = 10
WHOLE_SITE = ""

ParameterName = tuple[str, str]  # its family, and the channel, element or line code that it belongs to


@dataclass(frozen=True, eq=False)
class Calibration:
    """A Gaussian posterior. In units of the stated standard deviations, its covariance is 1 - K Kᵀ."""

    parameters: tuple[ParameterName, ...]
    mean: Floats  # [parameter], added to the model's own values
    reduction: Floats  # K [parameter, direction]
    phases: Mapping[str, str]  # of the laterals that the model has on another phase, by their first lines
    ratings: Mapping[str, complex]  # of each subject when it was learnt: see `ratings_of`

    @cached_property
    def rows(self) -> dict[ParameterName, int]:
        return {name: row for row, name in enumerate(self.parameters)}

    def outdated(self, site: Site, network: Network) -> list[str]:
        """The subjects that have since been edited or removed. What was learnt of them no longer applies."""
        now = ratings_of(site, network)
        return [
            subject
            for subject, rating in self.ratings.items()
            if subject not in now or not cmath.isclose(rating, now[subject], rel_tol=UNCHANGED_SHARE)
        ]

    def warnings(self, site: Site, network: Network) -> list[str]:
        if not (outdated := self.outdated(site, network)):
            return []
        more = f" and {len(outdated) - MAX_NAMES_LISTED} more" * (len(outdated) > MAX_NAMES_LISTED)
        return [
            "The calibration is not used for what has been edited or removed since it was made: "
            f"{', '.join(outdated[:MAX_NAMES_LISTED])}{more}. Run `faultlocus calibrate` again."
        ]


def channel_subject(channel: Channel) -> str:
    return f"{channel.label} ({channel.phase} of {channel.element or 'the voltage'} at {channel.bus})".lower()


def code_subject(line_code: str) -> str:
    return f"line code {line_code}".lower()


def ratings_of(site: Site, network: Network) -> dict[str, complex]:
    """For each channel, element and line code, one number that changes if it is edited."""
    ratings = {WHOLE_SITE: 1 + 0j} | dict(zip(map(channel_subject, site.channels), site.corrections, strict=True))
    for name, element in sorted(network.elements.items()):
        ratings[name] = complex(np.trace(element.admittance_s))
        if element.kind == "line":
            conductors = element.nodes.shape[1]
            per_length = np.trace(element.admittance_s, conductors) / conductors * (element.length_m or 1)
            ratings.setdefault(code_subject(element.line_code or name), complex(per_length))
    for name, power_va in zip(network.devices.element, network.devices.power_va.tolist(), strict=True):
        ratings[name.lower()] = ratings.get(name.lower(), 0) + power_va
    return ratings


def write_calibration(calibration: Calibration, file: BinaryIO) -> None:
    """As a NumPy archive: two arrays, and a JSON description of them."""
    description = {
        "version": CALIBRATION_VERSION,
        "parameters": calibration.parameters,
        "phases": calibration.phases,
        "ratings": {subject: [rating.real, rating.imag] for subject, rating in calibration.ratings.items()},
    }
    np.savez_compressed(
        file,
        description=np.frombuffer(json.dumps(description).encode(), np.uint8),
        mean=calibration.mean,
        reduction=calibration.reduction.astype(np.float32),
    )


def read_calibration(path: Path) -> Calibration:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            description = json.loads(archive["description"].tobytes())
            if description["version"] != CALIBRATION_VERSION:
                raise InputError(
                    f"{path}: the calibration has version {description['version']!r}, and this release reads "
                    f"version {CALIBRATION_VERSION}. Upgrade, or run `faultlocus calibrate` again."
                )
            return _checked(
                Calibration(
                    parameters=tuple((str(family), str(subject)) for family, subject in description["parameters"]),
                    mean=archive["mean"].astype(float),
                    reduction=archive["reduction"].astype(float),
                    phases=dict(description["phases"]),
                    ratings={subject: complex(*parts) for subject, parts in dict(description["ratings"]).items()},
                )
            )
    except OSError as error:
        raise InputError(f"{path}: cannot read the calibration: {error.strerror or error}") from None
    except (ValueError, KeyError, TypeError, EOFError, BadZipFile, zlib.error):
        raise InputError(f"{path}: this is damaged, or is no file that `faultlocus calibrate` wrote") from None


def _checked(calibration: Calibration) -> Calibration:
    mean, reduction, count = calibration.mean, calibration.reduction, len(calibration.parameters)
    if mean.shape != (count,) or reduction.ndim != 2 or len(reduction) != count:
        raise ValueError("the arrays do not match their names")
    if not (np.isfinite(mean).all() and ((reduction**2).sum(axis=0) <= 1).all()):
        raise ValueError("this is no mean and covariance")
    if not set(calibration.phases.values()) <= set(PHASES):
        raise ValueError("there is no such phase")
    return calibration

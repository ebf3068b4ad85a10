"""The best fault on each of many lines at once.

A fault current I at fraction d of a line is drawn as (1 - d) I at its first end and d I at its
second. So the readings are linear in I and in d I, and Gauss-Newton needs only one small Gram matrix a line.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from faultlocus.algorithms.estimation.wls import ROUNDING, pairs
from faultlocus.algorithms.network.lines import Lines
from faultlocus.phasors import Complexes, Floats, Indices

LARGEST_CURRENT_A = 1e5  # keeps a current that no PMU can see finite


@dataclass(frozen=True)
class Profile:
    """Near `fraction`, χ² on each line is chi2 + 2 slope × offset + curvature × offset². All are [line]."""

    lines: Indices
    fraction: Floats
    chi2: Floats
    slope: Floats
    curvature: Floats
    current_a: Complexes  # [line, mode]
    information: Floats  # [line, 2 × mode, 2 × mode]: the inverse covariance of the current's pairs
    power_va: Complexes  # taken by the fault; 0 where it was not asked for
    penalty: Floats  # -2 ln of what counts against each line besides χ²

    @property
    def best(self) -> int:
        return int((self.chi2 + self.penalty).argmin())

    def __getitem__(self, kept: Indices) -> Self:
        return type(self)(*(values[kept] for values in vars(self).values()))

    def with_currents(self, current_a: Complexes) -> Self:
        return replace(self, current_a=current_a)

    def at_best(self, signature: Floats, residual: Floats) -> tuple[Floats, Floats]:
        """How the best point's readings change with its current and then its place, and the residual that is left."""
        fraction, (first, second) = self.fraction[self.best], signature[self.best]
        at_point, current = (1 - fraction) * first + fraction * second, pairs(self.current_a[self.best])
        return np.vstack([at_point, current @ (second - first)]), residual - current @ at_point


@dataclass(frozen=True)
class Power:
    """What is needed to tell the power that a fault takes, which must be real and positive."""

    open_v: Complexes  # [line, end, mode]: the voltages without the fault's own current
    thevenin_ohm: Complexes  # [line, 3, mode, mode]: the terms in (1 - d)², d (1 - d) and d²
    offset_va: Complexes  # [line]
    by_residual: Floats  # [line, 2, row]: what the whitened residual tells of the active and the reactive power's error
    sigma_va: Floats  # [line, 2]: what is left of that error


def signatures(lines: Lines, chosen: Indices, modes: Complexes, response: Complexes, whitening: Floats) -> Floats:
    """[line, end, 2 × mode, row]: the whitened readings for a unit real and imaginary current in each mode.

    `modes` [mode, phase] are the patterns in which the fault may draw current.
    """
    phases = modes.any(axis=0)
    ports, is_used = lines.ports[chosen][..., phases].ravel(), np.zeros(len(response), bool)
    is_used[ports] = True
    by_port = pairs(response[is_used, : len(whitening) // 2])
    # An imaginary current turns each reading by a right angle.
    turned = np.stack([whitening[1::2], -whitening[::2]], axis=1).reshape(whitening.shape)
    whitened = by_port @ np.hstack([whitening, turned])
    places = (is_used.cumsum() - 1)[ports]
    by_phase = whitened[places].reshape(len(chosen), 2, -1, len(whitening))
    if len(modes) == phases.sum() and (modes[:, phases] == np.eye(len(modes))).all():
        return np.asarray(by_phase)
    return np.asarray(
        pairs(np.stack([modes[:, phases], 1j * modes[:, phases]], axis=1)).reshape(2 * len(modes), -1) @ by_phase
    )


def scan(
    chosen: Indices,
    signature: Floats,
    residual: Floats,
    iterations: int,
    start: Profile | None = None,
    power: Power | None = None,
) -> Profile:
    count, _, size, _ = signature.shape
    vectors = signature.reshape(count, 2 * size, -1)
    gram, pull, total = vectors @ vectors.mT, vectors @ residual, residual @ residual
    fraction = np.full(count, 0.5) if start is None else start.fraction
    current = np.zeros((count, size)) if start is None else pairs(start.current_a)
    identity, power_va = np.eye(size), np.zeros(count, complex)
    if power:
        reported, reported_offset = vectors @ power.by_residual.mT, power.by_residual @ residual

    # How the amounts drawn at the two ends change with the current's pairs and, last, with the fraction.
    jacobian = np.empty((count, 2 * size, size + 1))
    for _ in range(iterations):
        jacobian[:, :size, :size] = (1 - fraction)[:, None, None] * identity
        jacobian[:, size:, :size] = fraction[:, None, None] * identity
        jacobian[:, :size, size], jacobian[:, size:, size] = -current, current
        drawn = jacobian[..., :size] @ current[..., None]
        post_fit = pull[..., None] - gram @ drawn
        chi2 = total - (drawn * (post_fit + pull[..., None])).sum(axis=(1, 2))
        normal, descent = jacobian.mT @ gram @ jacobian, jacobian.mT @ post_fit
        if power:
            power_va, gradient = fault_power(power, fraction, current.view(complex))
            parts = pairs((power_va + power.offset_va)[:, None]) + reported_offset - (drawn.mT @ reported)[:, 0]
            power_va = parts.view(complex)[:, 0]
            weight = np.stack([parts[:, 0] < 0, np.ones(count)], axis=1) / power.sigma_va
            rows = (pairs(gradient[..., None]) - jacobian.mT @ reported) * weight[:, None]
            chi2 += ((parts * weight) ** 2).sum(axis=1)
            normal += rows @ rows.mT
            descent -= rows @ (parts * weight)[..., None]

        information = normal[:, :size, :size] * (1 + ROUNDING * identity) + identity / LARGEST_CURRENT_A**2
        sides = np.concatenate([descent[:, :size], normal[:, :size, size:]], axis=2)
        solved = np.linalg.solve(information, sides)
        removed = sides.mT @ solved
        slope, curvature = (
            removed[:, 0, 1] - descent[:, size, 0],
            np.maximum(normal[:, size, size] - removed[:, 1, 1], 1e-9),
        )
        offset = np.minimum(np.maximum(fraction - slope / curvature, 0), 1) - fraction
        chi2 += offset * (2 * slope + curvature * offset) - removed[:, 0, 0]
        fraction, current = fraction + offset, current + solved[..., 0] - solved[..., 1] * offset[:, None]
        slope = slope + curvature * offset
    return Profile(
        chosen, fraction, chi2, slope, curvature, current.view(complex), information, power_va, np.zeros(count)
    )


def fault_power(power: Power, fraction: Floats, current_a: Complexes) -> tuple[Complexes, Complexes]:
    """The power [line], and its gradient by the current's pairs and the fraction [line, 2 × mode + 1]."""
    near, far = 1 - fraction, fraction
    weights = np.array([[near * near, near * far, far * far], [-2 * near, near - far, 2 * far]]).transpose(2, 0, 1)
    count, size = current_a.shape
    thevenin_ohm, thevenin_slope = (
        (weights @ power.thevenin_ohm.reshape(count, 3, -1)).reshape(count, 2, size, size).swapaxes(0, 1)
    )
    rise_v = power.open_v[:, 1] - power.open_v[:, 0]
    fault_v = power.open_v[:, 0] + far[:, None] * rise_v - (thevenin_ohm @ current_a[..., None])[..., 0]
    conjugate = current_a.conj()
    drop_v = (conjugate[:, None] @ thevenin_ohm)[:, 0]
    gradient = np.empty((count, 2 * size + 1), complex)
    gradient[:, 0:-1:2], gradient[:, 1:-1:2] = fault_v - drop_v, -1j * (fault_v + drop_v)
    gradient[:, -1] = (conjugate * (rise_v - (thevenin_slope @ current_a[..., None])[..., 0])).sum(axis=1)
    return (conjugate * fault_v).sum(axis=1), gradient

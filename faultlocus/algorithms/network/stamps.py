"""Sparse matrices whose pattern is fixed and whose entries are linear in a vector."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array

from faultlocus.grid.network import Element
from faultlocus.phasors import Complexes, Floats, Indices


class Stamp(NamedTuple):
    """Adds `coefficient × drive[source]` at `row, column`. The fields broadcast; a negative index means nowhere."""

    row: ArrayLike
    column: ArrayLike
    source: ArrayLike
    coefficient: ArrayLike


def flattened(stamps: Iterable[Stamp]) -> tuple[Indices, Indices, Indices, Complexes]:
    parts = [[field.ravel() for field in np.broadcast_arrays(*stamp)] for stamp in (Stamp(0, 0, 0, 0), *stamps)]
    row, column, source, coefficient = (np.concatenate(fields) for fields in zip(*parts, strict=True))
    kept = (row >= 0) & (column >= 0) & (source >= 0) & (coefficient != 0)
    row, column, source = (index[kept].astype(np.intp) for index in (row, column, source))
    return row, column, source, coefficient[kept].astype(complex)


class StampedMatrix:
    def __init__(self, stamps: Iterable[Stamp], shape: tuple[int, int], drive_size: int) -> None:
        row, column, source, coefficient = flattened(stamps)
        places, entry = np.unique(row * shape[1] + column, return_inverse=True)
        self._entries = coo_array((coefficient, (entry, source)), (len(places), drive_size)).tocsr()
        self._rows, self._columns = np.divmod(places, shape[1])
        self._pattern = coo_array((np.ones(len(places), complex), (self._rows, self._columns)), shape).tocsr()

    def at(self, drive: Complexes, weights: Floats | None = None) -> csr_array:
        """With each row times its weight, if there are `weights`."""
        # A copy skips the constructor's checks, which take longer than the product on a small feeder.
        matrix = copy(self._pattern)
        matrix.data = np.asarray(self._entries @ drive)
        if weights is not None:
            matrix.data *= weights[self._rows]
        return matrix

    def times(self, drive: Complexes, dense: Complexes) -> Complexes:
        return np.asarray(self.at(drive) @ dense)

    def summed(self, drive: Complexes, weights: Floats) -> Complexes:
        """The sum of the rows, each times its weight."""
        total = np.zeros(self._pattern.shape[1], complex)
        np.add.at(total, self._columns, np.asarray(self._entries @ drive) * weights[self._rows])
        return total


def by_size(elements: Sequence[Element]) -> Iterator[tuple[Indices, list[Element]]]:
    """Groups whose arrays stack, each with its members' positions among `elements`."""
    positions: dict[tuple[int, ...], list[int]] = {}
    for position, element in enumerate(elements):
        positions.setdefault(element.nodes.shape, []).append(position)
    for group in positions.values():
        yield np.array(group), [elements[position] for position in group]

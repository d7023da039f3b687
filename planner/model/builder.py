"""Collecting labelled blocks of variables and constraints into one sparse program."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from planner.milp.program import Program, Rows
from planner.study.frame import Frame


@dataclass(frozen=True, eq=False)
class Block:
    """A run of variables or constraints. `key` names the label columns that identify one."""

    labels: Frame
    key: list[str]
    start: int

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + len(self.labels))


def term(variables: Frame, coefficient: ArrayLike = 1.0, col: str = "col") -> Frame:
    """Return labelled variables as the terms of a constraint, each with a coefficient."""
    return variables.assign(col=variables[col], coefficient=coefficient)


def negated(terms: Frame) -> Frame:
    """Return the terms as they stand on the other side of a constraint."""
    return terms.assign(coefficient=-terms["coefficient"])


class Builder:
    """Builds a program. Constraints find their terms by joining labels, without loops."""

    def __init__(self) -> None:
        self.variables: dict[str, Block] = {}
        self.constraints: dict[str, Block] = {}
        self._columns: list[tuple[np.ndarray, np.ndarray]] = []
        self._bounds: list[tuple[np.ndarray, np.ndarray]] = []
        self._entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def add_variables(
        self,
        name: str,
        labels: Frame,
        key: list[str],
        *,
        upper: ArrayLike = np.inf,
        integer: bool = False,
    ) -> Frame:
        """Add a variable from 0 to `upper` for each label, and return the labels with `col`."""
        start = sum(len(block.labels) for block in self.variables.values())
        labels = labels.assign(col=np.arange(start, start + len(labels)))
        self.variables[name] = Block(labels, key, start)
        self._columns.append((np.full(len(labels), upper, float), np.full(len(labels), integer)))
        return labels

    def add_constraints(
        self,
        name: str,
        labels: Frame,
        key: list[str],
        terms: Sequence[Frame],
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        """Add a constraint for each label, on the sum of the `terms` that share its key.

        A term that lacks part of the key enters every constraint that agrees on the rest.
        """
        if not len(labels):
            return
        start = sum(len(block.labels) for block in self.constraints.values())
        self.constraints[name] = Block(labels, key, start)
        self._bounds.append(
            (np.full(len(labels), lower, float), np.full(len(labels), upper, float))
        )
        numbered = labels[key].assign(constraint=np.arange(start, start + len(labels)))
        for part in terms:
            if len(part):
                shared = [column for column in key if column in part]
                joined = part[[*shared, "col", "coefficient"]].merge(numbered)
                self._entries.append((joined["constraint"], joined["col"], joined["coefficient"]))

    def program(self) -> Program:
        """Return everything added so far as a program without an objective."""
        upper, integer = _joined(self._columns, (float, bool))
        row_lower, row_upper = _joined(self._bounds, (float, float))
        rows, cols, coefficients = _joined(self._entries, (int, int, float))
        matrix = sparse.csr_array((coefficients, (rows, cols)), (len(row_lower), len(upper)))
        matrix.eliminate_zeros()
        zeros = np.zeros(len(upper))
        return Program(zeros, Rows(matrix, row_lower, row_upper), zeros, upper, integer)


def _joined(parts: Sequence[tuple[np.ndarray, ...]], types: tuple[type, ...]) -> list[np.ndarray]:
    return [
        np.concatenate([np.empty(0, kind), *(part[at] for part in parts)])
        for at, kind in enumerate(types)
    ]

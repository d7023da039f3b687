"""A limit on a whole measure, such as risk, as a price that is added to the cost of each flow.

Such a row touches every lane, and so would every pivot. With a price in its place the rows stay
sparse, and only the best route of each bundle matters. A cut holds for any price, so the price need
only be near the one at which the limit is just met.
"""

from dataclasses import replace
from typing import Self

import numpy as np

from geodata.arrays import Floats
from planner.milp.benders.flows import Flows, hash_weights

_LEAST_PRICE, _MOST_PRICE = 1e-6, 1e4  # Costs and the limit's terms are both about 1.
_MOST_STEP = 2  # in the logarithm of the price


class PricedLimit:
    """The densest row of some flows, and the search for its price.

    Attributes:
        row: Its number among the coupling rows.
        flows: The flows without that row, with one flow for each bundle.
        price: Of a unit of the row.
        cost, terms: Of each of the `flows` at that price, which decides its route.
    """

    def __init__(self, flows: Flows) -> None:
        sizes = np.diff(flows.matrix.indptr)
        self.row, count = int(sizes.argmax()), len(flows.cost)
        names = np.where(flows.bundle < 0, -1 - np.arange(count), flows.bundle)
        order = np.lexsort((names, flows.source))
        is_first = np.diff(names[order], prepend=-1 - count) != 0
        is_first |= np.diff(flows.source[order], prepend=-1) != 0
        self._firsts, self._bundle = np.flatnonzero(is_first), is_first.cumsum() - 1
        self._cost, self._terms = flows.cost[order], flows.matrix[[self.row]].toarray()[0, order]
        kept, others = order[self._firsts], np.delete(np.arange(len(sizes)), self.row)
        matrix = flows.matrix[others]
        marks = (hash_weights(len(others)) @ matrix)[order]
        self._fits = bool(
            flows.is_one_sided[self.row] and (marks == marks[self._firsts][self._bundle]).all()
        )
        self._slope = -1.0
        self._set(1.0)
        by_flow = {
            name: getattr(flows, name)[kept] for name in ("most", "source", "bundle", "gate")
        }
        self.flows = replace(
            flows, cost=self.cost, matrix=matrix[:, kept], widths=flows.widths[others], **by_flow
        )

    @classmethod
    def of(cls, flows: Flows) -> Self | None:
        """Return the limit on most flows, if there is one and no other row tells routes apart."""
        if 2 * np.diff(flows.matrix.indptr).max() > len(flows.cost) and (limit := cls(flows))._fits:
            return limit
        return None

    def improve(self, trials: list[tuple[float, float]], used: float, slack: float) -> bool:
        """Move the price, unless that would gain less than `slack`. Return whether it moved.

        `trials` has the prices tried for this design, each with the excess over the limit there.
        The last is the present price, at which the flows have `used` so much.
        """
        tried, excess = np.log([price for price, _ in trials]), np.array([e for _, e in trials])
        size = abs(used) + abs(excess[-1]) or 1
        if len(trials) > 1:
            self._slope = min((excess[-1] - excess[-2]) / size / (tried[-1] - tried[-2]), -1e-4)
        step = np.clip(-excess[-1] / size / self._slope, -_MOST_STEP, _MOST_STEP)
        low, high = tried[excess > 0].max(initial=-np.inf), tried[excess < 0].min(initial=np.inf)
        target = tried[-1] + step if low < tried[-1] + step < high else (low + high) / 2
        price = float(np.clip(np.exp(target), _LEAST_PRICE, _MOST_PRICE))
        if not abs((price - self.price) * excess[-1]) / 2 > slack:
            return False
        self._set(price)
        return True

    def _set(self, price: float) -> None:
        prices = self._cost + price * self._terms
        self.price = price
        self.cost: Floats = np.minimum.reduceat(prices, self._firsts)
        terms = np.where(prices == self.cost[self._bundle], self._terms, np.inf)
        self.terms: Floats = np.minimum.reduceat(terms, self._firsts)

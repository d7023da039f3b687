"""Testing a design against outages, and the rows that rule out designs which fail alike.

The least stranded tonnes are convex in the facilities' capacities. So the capacities' dual prices
in one outage give a `Need` that every outage of that period must meet, whichever site is out.
This module works on arrays in a solver process.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geodata.arrays import Bools, Floats, Ints
from planner.milp.program import Program, Rows

NO_SITE = -1
_NEGLIGIBLE_T = 1e-6
_ROUNDING = 1e-9
_LARGEST_UNSCALED = 1e6
_SLIVER = 1e-4  # of a module


@dataclass(frozen=True, eq=False, kw_only=True)
class OutageTest:
    """The stranded tonnes of one period and scenario, as a linear program.

    Its last rows limit the input of the facilities, and each array has one entry for each of those.

    Attributes:
        supply_t: All the waste that arises.
        site: The number of the facility's site.
        module_t: The most that one module can take.
        built_col: The model's variable for whether it stands in this period.
        modules_col: The model's variable for its modules in this period.
        least: The modules that it has in every plan.
        most: The most modules that it can have.
        kinds: Each marks facilities that can replace one another.
    """

    period: int
    scenario: str
    program: Program
    supply_t: float
    site: Ints
    module_t: Floats
    built_col: Ints
    modules_col: Ints
    least: Floats
    most: Floats
    kinds: tuple[Bools, ...]


class Need(NamedTuple):
    """The working modules of a test's facilities, each times its `share`, must add up to 1."""

    test: OutageTest
    share: Floats


@dataclass(frozen=True, eq=False)
class Outages:
    """The tests that a plan must pass without any one of the sites whose numbers `may_fail`.

    `sites` has the id of each number.
    """

    tests: tuple[OutageTest, ...]
    sites: tuple[str, ...]
    may_fail: Ints

    @cached_property
    def first_needs(self) -> list[Need]:
        """What designs lack that have everything but one kind of facility. Few need more."""
        found = []
        for lp in map(OutageLp, self.tests):
            designs = (np.where(kind, 0, lp.test.most) for kind in lp.test.kinds)
            found += [lp.need(modules) for modules in designs if lp.stranded_t(modules)]
        return found

    def rows(self, needs: Iterable[Need], size: int) -> Rows:
        """Return the needs as rows on the integers of a program with `size` variables."""
        cuts: dict[tuple[bytes, bytes], tuple[Ints, Floats, float]] = {}
        for cols, factors, least in (cut for need in needs for cut in self._cuts(need)):
            scale = factors.max(initial=_ROUNDING)
            scaled, bound = factors / scale, least / scale
            if (scaled > 1 - _ROUNDING).all():  # Modules of one size come in whole numbers.
                scaled, bound = np.ones(len(cols)), np.ceil(bound - 100 * _ROUNDING)
            # Of two rows that differ only in their bounds, the stricter one says it all.
            key = cols.tobytes(), np.round(scaled, 9).tobytes()
            if key not in cuts or bound > cuts[key][2]:
                cuts[key] = cols, scaled, bound
        starts = np.cumsum([0, *(len(cols) for cols, _, _ in cuts.values())])
        cols = np.concatenate([starts[:0], *(cols for cols, _, _ in cuts.values())])
        factors = np.concatenate([np.empty(0), *(factors for _, factors, _ in cuts.values())])
        matrix = sparse.csr_array((factors, cols, starts), shape=(len(cuts), size))
        return Rows.of(matrix.sorted_indices(), lower=[least for _, _, least in cuts.values()])

    def _cuts(self, need: Need) -> Iterator[tuple[Ints, Floats, float]]:
        """Yield the columns, factors and lower bound of each row that the open plants fail."""
        test, share = need
        helps = share > 0
        failing = np.intersect1d(test.site[helps], self.may_fail)
        for site in failing if len(failing) else [NO_SITE]:
            works = helps & (test.site != site)
            if share[works] @ test.least[works] < 1 - _ROUNDING:
                yield test.modules_col[works], share[works], 1
        if not np.isin(test.site[helps], failing).all():
            return
        # The relaxation would spread thin slices over all sites, and lose next to nothing with one.
        most = test.most[helps]
        for cols, sizes, least, room in (
            (test.modules_col, share[helps], test.least[helps], most - test.least[helps]),
            (test.built_col, share[helps] * most, test.least[helps] > 0, test.least[helps] == 0),
        ):
            given = np.repeat(sizes, least.astype(int))
            if more := _fewest_more(given, np.repeat(sizes, room.astype(int))):
                yield cols[helps], np.ones(len(sizes)), len(given) + more


class OutageLp:
    """Solves a test for one design after another. A design is each facility's working modules."""

    def __init__(self, test: OutageTest) -> None:
        # Only a solver process should load OR-Tools.
        from planner.milp.ortools_interface import WarmLp

        self.test, program = test, test.program
        sizes = np.where(program.integer, 1, max(1, test.supply_t / _LARGEST_UNSCALED))
        self._lp = WarmLp(program, sizes)
        self._rows = np.arange(len(program.rows) - len(test.site), len(program.rows))

    def stranded_t(self, modules: Floats) -> float:
        """Return the least tonnes that a design strands, which is 0 if that is only rounding."""
        return self._solve(modules)[0]

    def failures(self, modules: Floats, may_fail: Ints) -> Iterator[tuple[int, float]]:
        """Yield each site whose loss strands waste, with the tonnes, or `NO_SITE` if all do."""
        if tonnes := self.stranded_t(modules):
            yield NO_SITE, tonnes
            return
        for site in np.intersect1d(self.test.site[modules > 0], may_fail).tolist():
            if tonnes := self.stranded_t(np.where(self.test.site == site, 0, modules)):
                yield site, tonnes

    def need(self, modules: Floats) -> Need:
        """Return a need that a design which strands waste does not meet."""
        # With a sliver of each, an unbuilt facility gets the price that it is really worth.
        tried = modules + _SLIVER if self.stranded_t(modules + _SLIVER) else modules
        stranded_t, worth_t = self._solve(tried)
        return Need(self.test, np.minimum(worth_t / (stranded_t + worth_t @ tried), 1))

    def narrowest_need(self, modules: Floats, out: int) -> Need:
        """Return the need that is left when all is built that still leaves some waste stranded.

        Where several places are short at once, this is about one of them, and so a stricter row.
        """
        test = self.test
        for at in np.flatnonzero((test.site != out) & (modules < test.most)):
            more = modules.copy()
            more[at] = test.most[at]
            modules = more if self.stranded_t(more) else modules
        return self.need(modules)

    def _solve(self, modules: Floats) -> tuple[float, Floats]:
        """Return the stranded tonnes, and how many fewer a further module of each would leave."""
        most_t = modules * self.test.module_t
        self._lp.set_row_bounds(self._rows, np.full(len(most_t), -np.inf), most_t)
        result = self._lp.solve()
        if result.status != "optimal":
            result = self._lp.solve_afresh(np.inf)
        if result.status != "optimal" or result.duals is None:
            raise RuntimeError(f"The test of an outage ended as {result.status}.")
        prices = -result.duals[self._rows]
        is_rounding = result.value <= _NEGLIGIBLE_T + _ROUNDING * self.test.supply_t
        worth_t = np.where(prices > _ROUNDING, prices, 0) * self.test.module_t
        return 0.0 if is_rounding else result.value, worth_t


def _fewest_more(given: Floats, optional: Floats) -> int:
    """Return how many optional shares must be added for all but the largest to reach 1."""
    added = np.append(0, -np.sort(-optional))
    largest = np.maximum.accumulate(np.maximum(added, given.max(initial=0)))
    return int((given.sum() + added.cumsum() - largest < 1 - 100 * _ROUNDING).sum())

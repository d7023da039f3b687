"""Find people who are counted twice: in zones that repeat, nest or overlap."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from geodata.arrays import Floats, Ints, Shapes
from geodata.errors import InputError, Note, Problem
from geodata.inputs.table_columns import as_text
from geodata.inputs.text_table import header_key, is_called_id
from geodata.messages import counted, listing
from geodata.population.census_tables import FILTER_FIX, is_total
from geodata.population.count_checks import NOTABLE_SHARE, warning_for_share

_TIME = re.compile(
    r"(?:(?:census|ref|reference|data|pop|survey)_?)?"
    r"(?:year|yr|date|time|period|time_period|vintage|census|jahr|ann[eé]e|a[nñ]n?o|jaar|rok)"
)
_SLIVER = 0.1  # Of the smaller zone. Borders that are drawn apart overlap by less.
_COVERED = 0.8
_HOUSEHOLD = 20  # So few may well share their address with others.
_MAX_LEVELS = 12


@dataclass(frozen=True, eq=False)
class DoubleCountCheck:
    """A search for people who are counted twice among a layer's inhabited zones."""

    file: str
    cells: pd.DataFrame  # the layer's other columns, which may tell why two zones coincide
    people: Floats
    shapes: Shapes
    groups: Ints  # each zone's group, such as an age band; two groups hold different people
    shared: Ints  # equal for zones that divide one count among them

    def notes(self) -> list[Note]:
        """Warn where people may be counted twice, and raise where they clearly are."""
        if len(self.people) < 2:
            return []
        notes = (self._same_shapes() + self._overlaps()) or self._same_ids()
        return notes or [warning_for_share(text, 1) for text in self._repeated_levels()][:1]

    @cached_property
    def _area(self) -> Floats:
        return np.asarray(shapely.area(self.shapes))

    @cached_property
    def _first_alike(self) -> Ints:
        """The index of the first zone with each zone's shape, wherever its outline starts."""
        sizes = pd.DataFrame(shapely.bounds(self.shapes).round(7))
        is_suspect = sizes.duplicated(keep=False).to_numpy()
        outline = np.zeros(len(sizes), np.int64)
        drawn = shapely.transform(self.shapes[is_suspect], lambda xy: xy.round(7) + 0.0)
        outline[is_suspect] = pd.factorize(shapely.to_wkb(shapely.normalize(drawn)))[0]
        return self._first_with(np.where(is_suspect, outline, -1 - np.arange(len(sizes))))

    def _first_with(self, keys: Ints) -> Ints:
        at = pd.Series(np.arange(len(keys)))
        return np.asarray(at.groupby([keys, self.groups]).transform("first"))

    def _later(self, first: Ints) -> Ints:
        return np.flatnonzero(self.shared[first] != self.shared)

    def _same_shapes(self) -> list[Note]:
        first = self._first_alike
        if not len(later := self._later(first)):
            return []
        earlier = first[later]
        differing = self._differing_columns(later, earlier)
        stacks = pd.Series(self.people).groupby(first).agg(["sum", "max", "size"]).query("size > 1")
        is_small = stacks["max"].max() <= _HOUSEHOLD
        adds_up = (stacks["size"] > 2) & np.isclose(stacks["sum"], 2 * stacks["max"], rtol=0.002)
        is_certain = self._is_time_or_total(differing) or (adds_up.mean() > 0.9 and not is_small)
        if self._area[later].any():
            is_certain |= not differing and (self.people[later] == self.people[earlier]).all()
        elif is_small and not is_certain:
            return []
        return self._report("repeats the place of", later, earlier, differing, is_certain)

    def _overlaps(self) -> list[Note]:
        if not self._area.any():
            return []
        distinct = np.flatnonzero(self._first_alike == np.arange(len(self.shapes)))
        areas = distinct[self._area[distinct] > 0]
        # Neighbours always touch, so only a zone's inside is looked up.
        insides = shapely.STRtree(shapely.point_on_surface(self.shapes[distinct]))
        around, within = insides.query(self.shapes[areas], "intersects")
        pairs = np.column_stack([distinct[within], areas[around]])
        pairs = pairs[np.ptp(self.groups[pairs], axis=1) == 0]
        pairs = np.unique(np.sort(pairs[np.ptp(self.shared[pairs], axis=1) > 0]), axis=0)
        inner, outer = np.where(np.less(*self._area[pairs].T), pairs.T, pairs.T[::-1])
        common = shapely.area(shapely.intersection(self.shapes[inner], self.shapes[outer]))
        if not (notable := common >= _SLIVER * self._area[inner]).any():
            return []
        inner, outer, common = inner[notable], outer[notable], common[notable]
        is_covered = np.bincount(outer, common)[outer] >= _COVERED * self._area[outer]
        held = np.bincount(outer, self.people[inner])[outer]
        adds_up = (np.bincount(outer)[outer] > 1) & np.isclose(held, self.people[outer], rtol=0.002)
        differing = self._differing_columns(inner, outer)
        is_certain = (is_covered | adds_up).mean() > 0.5 or self._is_time_or_total(differing)
        return self._report("overlaps", inner, outer, differing, is_certain)

    def _same_ids(self) -> list[Note]:
        """Find repeated ids: a centre that moves over the years, or a total on each island."""
        for column in filter(is_called_id, self.cells):
            keys, ids = pd.factorize(self.cells[column].replace("", None))
            first = self._first_with(np.where(keys < 0, -1 - np.arange(len(keys)), keys))
            if not len(later := self._later(first)):
                continue
            earlier, verb = first[later], f"repeats the {column} of"
            differing = [] if self._area.any() else self._differing_columns(later, earlier)
            if times := list(filter(_is_time, differing)):
                return self._report(verb, later, earlier, times, is_certain=False)
            counts = self.people[later]
            is_copied = (counts == self.people[earlier]).all() and counts.max() > _HOUSEHOLD
            if is_copied and len(ids) > len(keys) / 3:
                verb = f"repeats the {column} and the count of"
                return self._report(verb, later, earlier, [], is_certain=False)
        return []

    def _repeated_levels(self) -> Iterator[str]:
        """Find totals and repeated years among points, which have no overlaps to show them."""
        if self._area.any() or self.groups.any():
            return
        top, total = self.people.argmax(), self.people.sum()
        twice = f"so people may be counted twice. {FILTER_FIX}"
        if len(self.people) > 3 and total > 1000 and abs(total - 2 * self.people[top]) < 1:
            row = self.cells.index[top]
            yield f"{self.file}, row {row}: it has the total of all other rows, {twice}"
        xy = pd.DataFrame(shapely.bounds(self.shapes)[:, :2])
        for column, cells in self.cells.items():
            if cells.head(1000).nunique() > _MAX_LEVELS:
                continue
            level, labels = pd.factorize(cells, use_na_sentinel=False)
            if not 1 < len(labels) <= _MAX_LEVELS:
                continue
            sums, sizes = np.bincount(level, self.people), np.bincount(level)
            a, b = np.argsort(sums)[-2:]
            is_level = sums[a] > 1000 and sums[b] - sums[a] < 1 and sizes[a] != sizes[b]
            around = xy[level == a].min(), xy[level == a].max()
            middle = xy[level == b].mean()
            if is_level or (_is_time(str(column)) and middle.between(*around).all()):
                both = f"{column} '{labels[a]}' and '{labels[b]}'"
                how = "have the same total" if is_level else "cover the same land"
                yield f"{self.file}: the rows with {both} {how}, {twice}"

    def _differing_columns(self, zone: Ints, other: Ints) -> list[str]:
        """Return the columns in which pairs of zones differ, with the fewest values first."""
        sizes = {}
        for column, cells in self.cells.items():
            keys, values = pd.factorize(cells)
            is_label = not is_called_id(str(column)) and (keys[zone] != keys[other]).mean() > 0.1
            if is_label and (len(values) <= max(_MAX_LEVELS, len(keys) / 2)):
                sizes[str(column)] = not _is_time(str(column)), len(values)
        return sorted(sizes, key=sizes.__getitem__)

    def _is_time_or_total(self, columns: list[str]) -> bool:
        people = pd.Series(self.people, self.cells.index)
        return any(_is_time(name) or is_total(self.cells[name], people).any() for name in columns)

    def _report(
        self, verb: str, zone: Ints, other: Ints, differing: list[str], is_certain: bool
    ) -> list[Note]:
        rows, twice = self.cells.index, np.unique(zone)
        share = self.people[twice].sum() / self.people.sum()
        message = f"It {verb} row {rows[other[0]]}."
        if len(twice) > 1:
            message += f" In all, {counted(len(twice), 'row')} do so: {listing(rows[twice])}."
        for column in differing[:2]:
            values = as_text(self.cells[column].iloc[np.union1d(zone, other)]).unique()
            message += f" They differ in {column} ({listing(values)})."
        message += f" People {'are' if is_certain else 'may be'} counted more than once."
        problem = Problem(self.file, message, FILTER_FIX, int(rows[zone[0]]))
        if is_certain and share > NOTABLE_SHARE:
            raise InputError([problem])
        # A zone within another is as a rule a town that was not cut out of its county.
        return [warning_for_share(str(problem), 0 if verb == "overlaps" else share)]


def _is_time(column: str) -> bool:
    return bool(_TIME.fullmatch(header_key(column)))

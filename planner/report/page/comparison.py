"""The plan that the report opens on beside another, for the Word file.

On the page a reader chooses the two, so `compare.js` works the same out there. A test holds the
two together.
"""

from collections.abc import Iterator
from functools import cached_property

from planner.designs import Build, Facility, design_of
from planner.formatting import and_list, exact, percentage
from planner.language import _, ngettext
from planner.report.plan_summary import PlanSummary, figure_labels
from planner.report.report_data import Records, records
from planner.report.wording import is_countable, measured
from planner.study.frame import rows_of

_LEAST_LOADS = 1e-4


class Comparison:
    """What changes in going from the plan `before` to the plan `after`."""

    def __init__(self, before: PlanSummary, after: PlanSummary) -> None:
        self.before, self.after, self._report = before, after, after.report

    @property
    def figures(self) -> Iterator[tuple[str, str, str]]:
        """Each figure's label, its change, and that as a share."""
        for name, label in figure_labels(self._report).items():
            old, new = self.before.figures[name], self.after.figures[name]
            change = new - old if abs(new - old) > 1e-9 * abs(old) else 0
            share = _share(change / old, name) if old > 0 and new >= 0 else "\N{EN DASH}"
            yield (
                label,
                "+" * (change >= 1e-9) + measured(change, name),
                share if change else _("the same"),
            )

    @property
    def facilities(self) -> list[tuple[str, str]]:
        """What happens to each facility that differs, as a word and a text."""
        words = _("Opens"), _("Grows"), _("Closes"), _("Shrinks"), _("Retimed")
        changes = [
            (words[_kind_of_change(old, new)], self._text(facility, old, new))
            for facility, (old, new) in self._builds.items()
            if old != new
        ]
        return sorted(changes, key=lambda change: words.index(change[0]))

    @property
    def kept(self) -> int:
        """How many facilities are the same in both."""
        return sum(old == new and old.modules > 0 for old, new in self._builds.values())

    def roads(self, sign: int) -> Records:
        """Return the named roads that gain (1) or lose (-1) most truck-km.

        Each has its loads `before` and `after` at the point where they change most.
        """
        stretches = self.after.stretches
        before, after = (stretches.truckloads(plan.shipments) for plan in (self.before, self.after))
        rows = stretches.titled.assign(before=before, after=after, change=sign * (after - before))
        rows = rows[(rows["name"] != "") & (rows["change"] >= _LEAST_LOADS)]
        truck_km = (rows["change"] * rows["km"]).groupby(rows["name"], sort=False).transform("sum")
        rows = rows.assign(truck_km=truck_km)
        ranked = rows.sort_values(["truck_km", "change"], ascending=False, kind="stable")
        return records(ranked.drop_duplicates("name"))

    @cached_property
    def _builds(self) -> dict[Facility, tuple[Build, Build]]:
        old, new = design_of(self.before.plan), design_of(self.after.plan)
        return {
            facility: (old.get(facility, Build()), new.get(facility, Build()))
            for facility in rows_of(self._report.facilities, "site", "technology")
        }

    def _text(self, facility: Facility, old: Build, new: Build) -> str:
        name = f"{self._report.sites['label'][facility[0]]}: {facility[1]}"
        when, formerly = (
            and_list(map(self._report.study.settings.when, dict.fromkeys(build.periods)))
            for build in (new, old)
        )
        if old.modules == new.modules:
            return _(
                "{name}, {when} instead of {formerly}", name=name, when=when, formerly=formerly
            )
        units = ngettext(
            "from {before} to {n} unit",
            "from {before} to {n} units",
            new.modules,
            before=old.modules,
        )
        details = [units] * bool(old.modules and new.modules)
        return ", ".join([name, *details, *[_("in {when}", when=when)] * bool(new.added)])


def _kind_of_change(old: Build, new: Build) -> int:
    """Return a change's place among opening, growing, closing, shrinking and other dates."""
    grows = new.modules > old.modules
    return [not old.modules, grows, not new.modules, new.modules < old.modules, True].index(True)


def _share(share: float, name: str) -> str:
    points = abs(100 * share)
    size = percentage(float(f"{points:.2g}") if points < 10 else round(points), exact)
    if points < 0.01:
        size = _("under {amount}", amount=percentage(0.01))
    if share > 0:
        return _("{size} more", size=size)
    return _("{size} fewer", size=size) if is_countable(name) else _("{size} less", size=size)

"""Which sites are producers, and what the public report calls them."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from geodata.inputs.sources import fingerprint
from planner.report.dossier import Dossier
from planner.study.columns import split_names

_NOUNS = ("Producer", "Source", "Unnamed producer")


@dataclass(frozen=True, eq=False)
class Producers:
    """The producers of a run's study."""

    dossier: Dossier

    @cached_property
    def ids(self) -> frozenset[str]:
        """The sites that supply waste, start with some in store, or give it away to be taken."""
        study = self.dossier.study
        offers = study.markets.query("direction == 'buy' and price <= 0")
        tables = (study.supply, study.storage.query("initial > 0"), offers)
        return frozenset(site for rows in tables for site in rows["site"])

    @cached_property
    def named(self) -> frozenset[str]:
        """The sites that keep their names.

        A producer does only where a facility stands, is built by a plan, or was asked about with
        `--open` or `--close`. A site with no part in the study may be a producer that was left out.
        """
        study, run = self.dossier.study, self.dossier.run
        roles = {
            s for rows in (study.facilities, study.markets, study.storage) for s in rows["site"]
        }
        hosts = {site for plan in run.plans for site in plan.facilities["site"]}
        forced = {*run.options["opened"], *run.options["closed"]}
        for row in study.facilities.itertuples():
            if row.status == "open" or forced & {row.site, f"{row.site}:{row.technology}"}:
                hosts.add(row.site)
        return frozenset((roles - self.ids - {""}) | hosts)

    @cached_property
    def aliases(self) -> dict[str, str]:
        """A name for each other site. Their order owes nothing to the ids or to the table's."""
        sites = self.dossier.study.sites
        hidden = sorted(
            set(sites["site"]) - self.named,
            key=lambda site: (site not in self.ids, fingerprint(self.dossier.study_id, site)),
        )
        taken = {text.casefold().rstrip(" 0123456789") for text in (*sites["site"], *sites["name"])}
        noun = next((noun for noun in _NOUNS if noun.casefold() not in taken), "Withheld name")
        return {
            site: f"{noun if site in self.ids else 'Unnamed place'} {number}"
            for number, site in enumerate(hidden, start=1)
        }

    @cached_property
    def amounts_t(self) -> pd.Series:
        """Every amount that the study gives for a producer, as written and summed over its rows."""
        study = self.dossier.study
        supply = self.dossier.supply
        sums = (
            supply.groupby(["site", "scenario", *keys])["tonnes"].sum()
            for keys in ([], ["period"], ["material"], ["material", "period"])
        )
        amounts = pd.concat([study.supply["tonnes"], study.storage["initial"], *sums])
        return amounts[amounts > 0].drop_duplicates()

    def among(self, cell: str) -> list[str]:
        """The producers in a cell that may join several sites by `|`."""
        return [site for site in split_names(cell, self.ids) if site in self.ids]

    def alias(self, cell: str) -> str:
        """A site's id, or several that are joined by `|`, as the public may see them."""
        if cell in self.aliases or cell in self.named:
            return self.aliases.get(cell, cell)
        return "|".join(self.aliases.get(site, site) for site in split_names(cell))

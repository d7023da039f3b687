"""What a study asks of its region, and the hash by which its snapshot is found."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from geodata.errors import Problem
from geodata.inputs.sources import Source, fingerprint
from geodata.region.settings import Region
from geodata.region.sources import RegionSources
from planner.study.study import TableNames

# Part of the ids of snapshots and routes. Raise it when the same layers would give other routes.
METHOD_VERSION = 3
_LOAD_COLUMNS = ["dangerous_goods", "adr_tunnel_code", "hazmat_load"]
HAUL_COLUMNS = ["from", "to", "material", *_LOAD_COLUMNS, "band_m"]


@dataclass(frozen=True)
class RegionRequest:
    """What a study asks of its region.

    Attributes:
        folder: The study's folder, to which the paths in `region` are relative.
        region: The `[region]` settings.
        sites: `site`, `lon` and `lat` of every site, indexed by its row in their table.
        names: What messages call the study's tables.
        hauls: The `HAUL_COLUMNS` of each pair of sites and material that needs a lane. A
            blank `band_m` is the region's.
        name: The study's title.
        gateways: The sites through which those beyond the roads are served.
        today: The day by which a ban with dates has ended or not.
    """

    folder: Path
    region: Region
    sites: pd.DataFrame
    names: TableNames
    hauls: pd.DataFrame
    name: str = ""
    gateways: frozenset[str] = frozenset()
    today: date = field(default_factory=lambda: datetime.now(UTC).date())

    def sites_in(self, problems: Iterable[Problem]) -> list[str | None]:
        """Return the sites that the problems are about, with None for any other problem."""
        sites = self.sites["site"]
        by_origin = {self.names.origin("sites", row): site for row, site in sites.items()}
        places = (((problem.file, problem.row or 0), *problem.also_at) for problem in problems)
        return [by_origin.get(place) for origins in places for place in origins]

    def inputs_hash(self, sources: RegionSources) -> str:
        """Return a hash of everything that a snapshot depends on, except the date."""
        sites = self.sites[["site", "lon", "lat"]].astype({"lon": float, "lat": float})
        checksums = sources.checksums(*sorted(sources.by_kind))
        tables = digest(sites), digest(self.hauls[HAUL_COLUMNS]), *sorted(self.gateways)
        return fingerprint(METHOD_VERSION, self.region.data_json(), checksums, tables)


def source_table(sources: Iterable[tuple[str, Source]]) -> pd.DataFrame:
    """Return the rows in which the warehouse records input files, each given with its kind."""
    rows = [(kind, s.name, s.sha256, s.date.replace(tzinfo=None), s.credit) for kind, s in sources]
    return pd.DataFrame(rows, columns=["kind", "source", "sha256", "date", "credit"])


def digest(table: pd.DataFrame) -> str:
    """Return a hash of a table's rows, whatever their order."""
    rows = pd.util.hash_pandas_object(table, index=False).to_numpy()
    return hashlib.sha256(np.sort(rows).tobytes()).hexdigest()

"""What a study asks of its region, and the hash by which its snapshot is found."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from geodata.errors import Problem
from geodata.inputs.sources import Source, fingerprint
from geodata.inputs.url_redaction import redact_settings
from geodata.region.settings import Rail, Region
from geodata.region.sources import RegionSources
from planner.study.study import TableNames

# Part of the ids of snapshots and routes. Raise it when the same layers would give other routes.
METHOD_VERSION = 3
_LOAD_COLUMNS = ["dangerous_goods", "adr_tunnel_code", "hazmat_load"]
HAUL_COLUMNS = ["from", "to", "material", *_LOAD_COLUMNS, "band_m"]


@dataclass(frozen=True)
class RailRequest:
    """What a study asks of its railway.

    Attributes:
        keys: The `[rail]` settings.
        stations: `siding` or `terminal`, for each site that has either.
        hauls: The `HAUL_COLUMNS` of each haul that may go by rail, with what a tonne of it costs
            on a truck: `km_price`, `hour_price`, and `fare_price` for each unit of a fare.
        shut_terminals: The terminals at which no load may change.
    """

    keys: Rail
    stations: Mapping[str, str]
    hauls: pd.DataFrame
    shut_terminals: frozenset[str] = frozenset()

    def with_loads(self, legs: pd.DataFrame) -> pd.DataFrame:
        """Return the `HAUL_COLUMNS` of some legs, given their `from`, `to` and `material`."""
        return legs.merge(self.hauls[HAUL_COLUMNS[2:]].drop_duplicates("material"))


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
        rail: What it asks of the railway, if any haul could go by rail.
        listed_pairs: The pairs among the `hauls` that have a listed lane of another mode, and so
            can do without a road.
    """

    folder: Path
    region: Region
    sites: pd.DataFrame
    names: TableNames
    hauls: pd.DataFrame
    name: str = ""
    gateways: frozenset[str] = frozenset()
    today: date = field(default_factory=lambda: datetime.now(UTC).date())
    rail: RailRequest | None = None
    listed_pairs: frozenset[tuple[str, str]] = frozenset()

    def settings_json(self) -> str:
        """Return the keys that shape a snapshot. Those of `[rail]` start with `rail.`."""
        if self.rail is None:
            return self.region.data_json()
        prices = {"haul_co2", "haul_env_cost", "transload_cost", "payload_t"}
        keys = self.rail.keys.model_dump(mode="json", exclude_defaults=True, exclude=prices)
        public = cast("dict[str, object]", redact_settings(keys))
        rail = {f"rail.{key}": value for key, value in ({"file": "the road file"} | public).items()}
        return json.dumps(json.loads(self.region.data_json()) | rail, sort_keys=True)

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
        tables = [digest(sites), digest(self.hauls[HAUL_COLUMNS]), *sorted(self.gateways)]
        tables += map(fingerprint, sorted(self.listed_pairs))
        if rail := self.rail:
            tables.append(
                fingerprint(rail.stations, digest(rail.hauls), *sorted(rail.shut_terminals))
            )
        return fingerprint(METHOD_VERSION, self.settings_json(), checksums, tables)


def source_table(sources: Iterable[tuple[str, Source]]) -> pd.DataFrame:
    """Return the rows in which the warehouse records input files, each given with its kind."""
    rows = [(kind, s.name, s.sha256, s.date.replace(tzinfo=None), s.credit) for kind, s in sources]
    return pd.DataFrame(rows, columns=["kind", "source", "sha256", "date", "credit"])


def digest(table: pd.DataFrame) -> str:
    """Return a hash of a table's rows, whatever their order."""
    rows = pd.util.hash_pandas_object(table, index=False).to_numpy()
    return hashlib.sha256(np.sort(rows).tobytes()).hexdigest()

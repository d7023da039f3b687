"""Work out a study's keys from a user's own files of producers, plots and population.

A column is taken only if it alone has a usual name for its role, and a unit only if it is stated.
"""

import io
import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from geodata.errors import InputError, Problem, raise_if_any
from geodata.inputs.archives import unpacked
from geodata.inputs.sources import local_source
from geodata.inputs.table_columns import AXIS_HEADERS, as_text, find_column, numeric_columns
from geodata.inputs.text_table import TextTable, header_key
from geodata.inputs.vector_files import read_table, to_wgs84
from geodata.messages import listing, suggest
from geodata.population.raster_detection import is_raster, population_file
from geodata.region.settings import Region
from planner.study import units
from planner.study.registers.ids import normalized_id
from planner.study.site_locations import as_degrees

_OWNERS = "facility|site|handler|producer|generator|company|plant|permit|plot|parcel"
_IDS = (rf"(({_OWNERS})_?)?id|site", r".+_id|(permit|licen[cs]e|plot|parcel)(_no|_number)?|ref")
_NAMES = (rf"(({_OWNERS})_?)?name", r"company|producer|generator|facility|nom|nombre")
_AMOUNTS = "amount|quantity|qty|weight|mass|menge|tonnage|tonnes?|tons?|t|kg|lbs?|pounds"
_AXES = {
    "lon": (r"lon|lng|long|longitude", r"(.+_)?(lon|lng|longitude)(_?(dd|83|84|wgs84))?"),
    "lat": (r"lat|latitude", r"(.+_)?(lat|latitude)(_?(dd|83|84|wgs84))?"),
    "x": (r"x|eastings?",),
    "y": (r"y|northings?",),
}
# For each role, patterns of its usual headers. A later one counts only if no earlier one matches.
_USUAL_HEADERS = {
    "id": _IDS,
    "name": _NAMES,
    **_AXES,
    "amount": (rf"(?!.*(units?|uom)$)(.+_)?({_AMOUNTS})(_.+)?",),
    "unit": (r"((amount|quantity|qty|weight)_)?(units?|uom)|unit_of_measure|einheit",),
    "plot_id": _IDS,
    "plot_name": _NAMES,
    **{f"plot_{axis}": patterns for axis, patterns in _AXES.items()},
    # Eurostat's census grids call the total T or TOT_P.
    "population": (r"(tot(al)?_?)?(pop|population|people|residents|inhabitants)_?\d*|t|tot_p",),
}
# Any other word beside a unit may change its meaning, as "thousand" and "dry" do.
_PLAIN_WORDS = re.compile(
    r"amount|quantity|qty|weight|mass|menge|tonnage|waste|hazardous|total|generated|shipped|"
    r"in|of|per|(19|20)(?!00)\d\d"
)
_HEADER_WORDS = ("id", "name", "amount", "tonnes", "population", *AXIS_HEADERS)

_log = logging.getLogger("hazplan")


@dataclass(frozen=True)
class RawFiles:
    """The files that a study is to start from, and what the user has said about them."""

    producers: Path
    plots: Path
    population: Path
    columns: Mapping[str, str]
    where: Mapping[str, str]
    unit: str | None
    crs: str | None
    encoding: str | None

    def __post_init__(self) -> None:
        raise_if_any(
            Problem("`columns=`", f"'{role}' is no role.", suggest(role, _USUAL_HEADERS, most=20))
            for role in self.columns
            if role not in _USUAL_HEADERS
        )

    def register_keys(self) -> dict[str, Any]:
        """Return the keys of `[[registers]]` that read the list of producers, but for its file."""
        found = self._open(self.producers, "--producers")
        name = found.column("name")
        keys: dict[str, Any] = {"site": found.column("id", required=not name) or name, "name": name}
        keys |= found.position("", self.crs)
        keys["amount"] = found.column("amount", required=True)
        keys |= self._unit_keys(found, keys["amount"])
        found.finish(f"The unit is {keys['unit']}." if keys.get("unit") else "")
        keys |= {"material": "waste", "where": dict(self.where)}
        return {key: value for key, value in keys.items() if value}

    def population_column(self) -> str:
        """Return the column that holds the people, or a blank for a raster."""
        source = local_source(Path(), str(self.population), "--population")
        keys = {"population": source.name, "population_column": self.columns.get("population")}
        region = Region.model_construct(None, **keys)
        with population_file(source, region) as path:
            if is_raster(path, region):
                return ""
        found = self._open(self.population, "--population", rows=1)
        column = found.column("population", required=True)
        found.finish()
        return column

    def plot_layer(self, register: Mapping[str, Any]) -> bytes:
        """Return the plots as a GeoPackage of sites, with ids that no producer has."""
        found = self._open(self.plots, "--plots")
        table, cells = found.table, found.table.cells
        id_column, name_column = found.column("plot_id"), found.column("plot_name")
        axes = found.position("plot_", self.crs)
        found.finish()
        if "lon" in axes:
            shapes = shapely.points(numeric_columns(table, [axes["lon"], axes["lat"]]))
        elif "x" in axes:
            shapes = shapely.points(as_degrees(table, axes["x"], axes["y"], axes["crs"], "`crs=`"))
        else:
            shapes = to_wgs84(cells, table.file, axes.get("crs"), "`crs=`").geometry.to_numpy()
        ids = as_text(cells[id_column] if id_column else cells.index.to_series())
        _require_plots(table.file, ids, shapes)
        if not id_column or not self._producer_ids(register).isdisjoint(map(normalized_id, ids)):
            ids, why = "plot-" + ids, "A producer has a plot's id" if id_column else "It has no ids"
            _log.info("%s: %s, so the plots are called %s.", table.file, why, listing(ids, most=2))
        names = as_text(cells[name_column]).tolist() if name_column else ""
        layer = gpd.GeoDataFrame({"site": ids.tolist(), "name": names}, geometry=shapes, crs=4326)
        layer.to_file(saved := io.BytesIO(), driver="GPKG", layer="sites", VERSION="1.3")
        return saved.getvalue()

    def _open(self, file: Path, flag: str, rows: int | None = None) -> "_Columns":
        source = local_source(Path(), str(file), flag).saved_in(self.encoding)
        expected = [*_HEADER_WORDS, *filter(None, self.columns.values())]
        with unpacked(source) as path:
            table = read_table(source, path, expected, rows=rows, logs_warnings=False)
        return _Columns(table, self.columns)

    def _producer_ids(self, register: Mapping[str, Any]) -> set[str]:
        if not register:
            return set()
        cells = self._open(self.producers, "--producers").table.cells
        return set(map(normalized_id, as_text(cells[register["site"]]).unique()))

    def _unit_keys(self, found: "_Columns", amount: str) -> dict[str, Any]:
        """Return the keys that give the amounts' unit: from a column, the user or the header."""
        fix = f"State it with `unit=`: {units.UNITS}. For a month's amounts, add /month."
        if self.unit and not units.tonnes_per(self.unit):
            why = units.ambiguity(self.unit) or f"'{self.unit}' is not a unit of mass."
            found.problems.append(Problem("`unit=`", why, f"Write {units.UNITS}."))
        if column := found.column("unit"):
            return {"unit_column": column, "units": self._unclear_units(found, column)}
        stated = _unit_in(amount)
        if (
            stated
            and self.unit
            and units.tonnes_per(self.unit) not in (None, units.tonnes_per(stated))
        ):
            message = f"The header says {stated}, but `unit=` says {self.unit}."
            found.refuse(message, "Correct one of them.", amount)
        elif not (stated or self.unit):
            message = "The unit of the amounts is not stated beyond doubt."
            found.refuse(message, fix, amount or None)
        # A header's `per month` holds even if the user repeats only its mass.
        if self.unit and not units.time_of(self.unit) and (times := _times_in(amount)):
            return {"unit": f"{self.unit}/{times[0]}"}
        return {"unit": self.unit or stated}

    def _unclear_units(self, found: "_Columns", column: str) -> dict[str, str]:
        """Return the meaning of the one code in a column of units that `unit` is to explain."""
        codes = list(filter(None, as_text(found.table.cells[column]).unique()))
        has_pounds = any(map(units.is_customary, codes))
        unclear = [
            code
            for code in codes
            if not units.tonnes_per(code) or units.ambiguity(code, is_beside_pounds=has_pounds)
        ]
        no_column = "If this column holds no units, write `columns=unit=` and `unit=`."
        if len(unclear) > 1:
            message = f"These units are unknown or ambiguous: {listing(unclear, most=10)}."
            found.refuse(message, f"Spell them out in a copy of the file. {no_column}", column)
        elif unclear and not self.unit:
            message = f"The unit '{unclear[0]}' is unknown or ambiguous."
            found.refuse(message, f"Say what it is with `unit=`: {units.UNITS}.", column)
        elif self.unit and not unclear:
            found.refuse("It gives each row's unit.", f"Leave out `unit=`. {no_column}", column)
        return dict.fromkeys(unclear, self.unit or "")


@dataclass
class _Columns:
    """The search for one file's columns, with those that were `taken` and what is in doubt."""

    table: TextTable
    chosen: Mapping[str, str]
    taken: dict[str, str] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)

    def column(self, role: str, *, required: bool = False) -> str:
        """Return the column that the user chose for a role, or else the one with a usual name."""
        headers = [str(header) for header in self.table.headers if header != "geometry"]
        if choice := self.chosen.get(role):
            matches = [find_column(headers, choice, self.table.file)]
        else:
            tiers = (
                [header for header in headers if re.fullmatch(pattern, "_".join(_words(header)))]
                for pattern in (() if role in self.chosen else _USUAL_HEADERS[role])
            )
            matches = next(filter(None, tiers), [])
        if len(matches) == 1:
            self.taken[role] = matches[0]
            return matches[0]
        what, flag = role.replace("_", " "), f"`columns={role}=COLUMN`"
        if matches:
            message = f"Several columns may hold the {what}: {listing(matches, most=12)}."
            self.refuse(message, f"Choose one with {flag}.")
        elif required:
            message = f"No column has a usual name for the {what}."
            self.refuse(message, f"Choose one of {listing(headers, most=40)} with {flag}.")
        return ""

    def position(self, prefix: str, crs: str | None) -> dict[str, str]:
        """Return the keys that place the rows. `crs` is for those that name none of their own."""
        if isinstance(cells := self.table.cells, gpd.GeoDataFrame):
            return {"crs": crs} if crs and cells.crs is None else {}
        headers = {header_key(str(header)) for header in self.table.headers}
        has_degrees = any(re.fullmatch(p, header) for p in _AXES["lon"] for header in headers)
        has_grid = any(re.fullmatch(_AXES["x"][0], header) for header in headers)
        is_grid = f"{prefix}x" in self.chosen or (
            has_grid and not has_degrees and f"{prefix}lon" not in self.chosen
        )
        axes = ("x", "y") if is_grid else ("lon", "lat")
        keys = {axis: self.column(prefix + axis, required=True) for axis in axes}
        if is_grid and not crs:
            fix = "State it, as in `crs=EPSG:25832`. For degrees, that is EPSG:4326."
            self.refuse("The CRS of its x and y is not stated.", fix)
        return keys | ({"crs": crs} if is_grid and crs else {})

    def refuse(self, message: str, fix: str, column: str | None = None) -> None:
        self.problems.append(Problem(self.table.file, message, fix, column=column))

    def finish(self, remark: str = "") -> None:
        """Raise all that is in doubt, or else say which columns were taken."""
        raise_if_any(self.problems)
        roles = [f"{name} as the {role.replace('_', ' ')}" for role, name in self.taken.items()]
        if roles:
            _log.info("%s", f"{self.table.file}: took {', '.join(roles)}. {remark}".rstrip())


def _require_plots(file: str, ids: pd.Series, shapes: Any) -> None:
    """Refuse an empty layer, and plots that lack an id of their own or a place."""
    if ids.empty:
        raise InputError([Problem(file, "It has no plots.", "Add at least one.")])
    other = "Choose another column with `columns=plot_id=COLUMN`, or none with `columns=plot_id=`."
    is_placed = (abs(shapely.bounds(shapes)) <= (180, 90, 180, 90)).all(axis=1)
    is_line = shapely.get_dimensions(shapes) == 1
    faults = (
        ((ids == "") | ids.duplicated(), "The plot's id is blank or repeated.", other),
        (~is_placed, "The plot has no place on the earth.", "Give it one, or remove it."),
        (is_line, "The plot is a line.", "Draw a point or an area."),
    )
    raise_if_any(
        Problem(file, message, fix, row)
        for wrong, message, fix in faults
        for row in ids.index[wrong]
    )


def _words(header: str) -> list[str]:
    return re.findall(r"[^\W_]+", header.casefold())


def _times_in(header: str) -> list[str]:
    return list(filter(None, map(units.time_named, _words(header))))


def _unit_in(header: str) -> str:
    """Return the unit that a header such as `Amount (kg/month)` states, or else a blank."""
    words = (w for w in _words(header) if not (_PLAIN_WORDS.fullmatch(w) or units.time_named(w)))
    mass, times = " ".join(words), _times_in(header)
    # A header's case is lost, and a capital T may be a short ton.
    is_clear = mass != "t" and units.tonnes_per(mass) and len(times) < 2
    return "/".join([mass, *times]) if is_clear else ""

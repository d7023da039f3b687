"""The keys of `study.toml`, including `[[registers]]`, and messages for what is wrong with them."""

import itertools
import json
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

import pydantic
from pydantic import BaseModel, BeforeValidator, Field, ValidationInfo, field_validator

from geodata.districts.settings import CAPS, Cap, Districts
from geodata.errors import InputError, Problem, raise_if_any
from geodata.inputs import toml_sections
from geodata.inputs.sources import STUDY_FILE
from geodata.inputs.toml_sections import DecimalMark, Encoding, Where, inheriting_encoding
from geodata.inputs.url_redaction import is_url, public_url, redact_settings
from geodata.messages import counted, suggest
from geodata.region.settings import Rail, Region
from geodata.screening.settings import Screening
from planner.measures import MEASURES, Measure
from planner.study.period_words import numbered_period
from planner.study.units import UNITS, time_named

YEARS = range(1900, 2200)
_NEEDS = {
    "materials": "material_column",
    "technologies": "technology_column",
    "modes": "mode_column",
    **dict.fromkeys(("to_name", "to_lon", "supply", "mode", "mode_column"), "to"),
    "capacity_unit": "capacity",
    "capacity_factor": "amount",
    "units": "unit_column",
    "first_year": "period",
}
_PAIRS = {"lon": "lat", "lat": "lon", "x": "y", "y": "x", "to_lon": "to_lat", "to_lat": "to_lon"}
_SHARES_ROUNDING = 0.0011  # Three thirds may each be written 0.333.
_Text = Annotated[str, pydantic.StringConstraints(min_length=0)]
_RATES = ("discount_rate", "growth")
_PERCENT = re.compile(r"\s*([+-]?\d+(?:\.\d+)?)\s*%\s*")
_FEW_PERIODS = 3


def _validate_shares(material: object) -> object:
    if isinstance(material, str):
        return material
    shares = list(material.values()) if isinstance(material, dict) else [-1]
    if not all(type(share) in (int, float) and share >= 0 for share in shares):
        raise ValueError("Write a material in quotes, or shares: { oils = 0.6, solvents = 0.4 }.")
    if abs((total := sum(shares)) - 1) > _SHARES_ROUNDING:
        raise ValueError(f"The shares sum to {total:g}. Make them sum to 1: for 60%, write 0.6.")
    return material


Shares = Annotated[_Text | dict[_Text, float], BeforeValidator(_validate_shares)]


def _validate_id_columns(site: object) -> object:
    names = site if isinstance(site, list | tuple) else [site]
    if not (names and all(name and isinstance(name, str) for name in names)):
        raise ValueError('Name a column in quotes, or several: ["county", "number"].')
    return site


class Register(BaseModel):
    """A list of producers, plants or shipments as it was downloaded. Most keys name a column."""

    model_config = toml_sections.STRICT

    file: str = Field(description="A table, workbook or map layer: a file or a URL.")
    layer: str | None = Field(None, description="The sheet, layer or archive member, of several.")
    site: Annotated[str | tuple[str, ...], BeforeValidator(_validate_id_columns)] = Field(
        description="The column of each producer's id, or several, which are joined by `-`."
    )
    id_prefix: str | None = Field(None, description="Put before its ids, to tell them from others.")
    ids: dict[_Text, str] = Field({}, description="For each mistyped id, the one that it means.")
    name: str | None = Field(None, description="The column of its name.")
    lon: str | None = Field(None, description="The column of WGS84 longitudes.")
    lat: str | None = Field(None, description="The column of WGS84 latitudes.")
    x: str | None = Field(None, description="The column of eastings, in place of `lon`.")
    y: str | None = Field(None, description="The column of northings, in place of `lat`.")
    crs: str | None = Field(None, description="The CRS of `x` and `y`, or of a map layer.")
    to: str | None = Field(None, description="The column of receivers' ids, if it lists shipments.")
    to_name: str | None = Field(None, description="The column of their names.")
    to_lon: str | None = Field(None, description="The column of their WGS84 longitudes.")
    to_lat: str | None = Field(None, description="The column of their WGS84 latitudes.")
    mode: str | None = Field(None, description="The mode of all its shipments. Blank: road.")
    mode_column: str | None = Field(None, description="The column of each one's mode, or its code.")
    modes: dict[_Text, str] = Field(
        {}, description="For each code, as in `materials`: a mode, such as `rail`."
    )
    supply: Literal["added", "where missing", "none"] | None = Field(
        None, description="Whether shipments are supply, if their senders have other supply too."
    )
    technology: str | None = Field(
        None,
        description="Makes its sites, or with `to` its receivers, plants of this kind.",
    )
    technology_column: str | None = Field(None, description="The column of each plant's code.")
    technologies: dict[_Text, _Text] = Field(
        {}, description='For each code, as in `materials`: a technology, or `""` for no plant.'
    )
    capacity: str | None = Field(None, description="The column of plants' capacities.")
    capacity_unit: str | None = Field(None, description="Their unit. Blank: `unit`.")
    capacity_factor: float | None = Field(
        None, gt=0, strict=True, description="Without a capacity, a plant has this x its receipts."
    )
    amount: str | None = Field(
        None, description="The column of amounts. Only plants with a `capacity` need none."
    )
    unit: str | None = Field(None, description=f"Their unit: {UNITS}.")
    unit_column: str | None = Field(
        None, description="The column of each row's unit, if it varies."
    )
    units: dict[_Text, str | Annotated[pydantic.StrictFloat, Field(gt=0)]] = Field(
        {}, description="For each code in `unit_column`: a unit, or the tonnes in one."
    )
    material: Shares | None = Field(
        None, description="The study's material that all rows are of, or the shares of several."
    )
    material_column: str | None = Field(None, description="The column of each row's waste code.")
    materials: dict[_Text, Shares] = Field(
        {},
        description='For each code, start of codes (`"D0*"`) or the rest (`"*"`): a material, '
        'the shares of several, or `""` to leave it out.',
    )
    first_code_decides: bool = Field(
        False, strict=True, description="Whether a cell of several codes counts as its first."
    )
    period: str | None = Field(None, description="The column of periods. Without it: all of them.")
    first_year: int | None = Field(None, description="The year that is period 1, if it has years.")
    periods_covered: float | None = Field(
        None,
        gt=0,
        strict=True,
        description="The number of periods that its amounts are divided by.",
    )
    pickups: int = Field(1, ge=1, le=100_000, description="As in `supply`, for all its producers.")
    where: Where = Field(
        None, description="For each column: the value, the values, or the `min` and `max` to keep."
    )
    encoding: Encoding = Field(None, description="Its encoding, if it is not the study's.")
    decimal_mark: DecimalMark = Field(None, description="Its decimal mark, if not the study's.")
    credit: str | None = Field(None, description="Whom reports credit for it.")

    @property
    def label(self) -> str:
        """Its name in messages."""
        return public_url(self.file) if is_url(self.file) else self.file

    @property
    def has_years(self) -> bool:
        """Whether its column of periods holds calendar years."""
        return self.first_year in YEARS

    @property
    def gives_plants(self) -> bool:
        """Whether its sites, or its receivers, are facilities."""
        return bool(self.technology or self.technology_column)

    @property
    def lists_plants(self) -> bool:
        """Whether its rows are plants, so that its amounts are their receipts."""
        return self.gives_plants and not self.to

    def year_of(self, period: int) -> int:
        """Return what the register's column of periods calls one of the study's periods."""
        return (self.first_year or 1) + period - 1

    @pydantic.model_validator(mode="after")
    def _keys_agree(self) -> Self:
        wanted = {"unit": True, "material": not self.lists_plants, "technology": self.gives_plants}
        faults = [
            f"Give exactly one of {key} and {key}_column."
            for key, is_wanted in wanted.items()
            if is_wanted and bool(getattr(self, key)) == bool(getattr(self, f"{key}_column"))
        ]
        if self.mode and self.mode_column:
            faults.append("Give at most one of mode and mode_column.")
        if not (self.amount or (self.lists_plants and self.capacity)):
            faults.append("The key amount is missing. Name the column of amounts.")
        if self.lists_plants and (self.material or self.material_column):
            faults.append("With a technology, its amounts are plants' receipts. Remove material.")
        if (self.capacity or self.capacity_factor) and not self.gives_plants:
            faults.append("A capacity needs technology or technology_column. Add either.")
        if self.capacity and not self.capacity_unit and (self.unit_column or self.periods_covered):
            faults.append('The unit of capacity is unclear. Give capacity_unit, such as "t/yr".')
        if self.first_code_decides and not (self.material_column or self.technology_column):
            faults.append("first_code_decides needs material_column. Add that, or remove it.")
        for needs in (_NEEDS | _PAIRS, {"x": "crs"}):
            faults += toml_sections.unmet_needs(self, needs)
        if self.x and self.lon:
            faults.append("Give lon and lat, or x and y, but not both.")
        if faults:
            raise ValueError(" ".join(faults))
        return self


class ReportSettings(BaseModel):
    """How the report is presented. No run depends on it. Its files are in the study's folder."""

    model_config = toml_sections.STRICT

    title: _Text = Field("", description="The report's title. Blank: the study's `name`.")
    logo: str | None = Field(None, description="An image for its head, such as a PNG file.")
    introduction: str | None = Field(None, description="A text file, shown before the findings.")
    recommendation: str | None = Field(None, description="A text file, shown after the answer.")
    template: str | None = Field(None, description="A `.dotx` or `.docx` file for the Word form.")
    language: str = Field("en", description="Its language: `en`, `es`, `fr`, `de`, or your own.")
    units: Literal["metric", "us"] = Field(
        "metric", description="`us` shows short tons, miles and feet. The inputs stay metric."
    )


class Settings(BaseModel):
    """What holds for the whole study."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    format: Literal[1] = Field(1, description="The version of the study format.")
    name: str = Field("", description="The study's title. Blank: the folder's name.")
    objectives: tuple[Measure, ...] = Field(
        ("cost", "risk"), description="The measures to minimise, in order."
    )
    currency: str = Field("", description="What reports call the money, such as `EUR`.")
    period_name: str = Field("", description="What reports call a period, such as `year`.")
    periods: int = Field(1, ge=1, le=10_000, strict=True, description="The number of periods.")
    period_labels: int | tuple[str, ...] | None = Field(
        None, description="A label for each period, or the first one's number, such as `2027`."
    )
    growth: float = Field(
        0, ge=-1, le=1, strict=True, description="The share by which supply grows in each period."
    )
    phased: bool = Field(False, strict=True, description="Whether plans choose when to build.")
    discount_rate: float = Field(
        0, ge=0, strict=True, description="Per period, on cost. On `fixed_cost` only if `phased`."
    )
    road_probability: float = Field(
        1, ge=0, strict=True, description="The general accident factor on all roads."
    )
    empty_return: float = Field(
        1, ge=0, le=1, strict=True, description="The share of loads whose truck drives back empty."
    )
    # It is never stored, so that only the study's file as it is now can allow this.
    disclose_producers: bool = Field(
        False,
        strict=True,
        exclude=True,
        description="Whether the report may give producers' names, ids and exact amounts.",
    )
    encoding: Encoding = Field(
        None,
        description="That of tables and shapefiles that name none, such as `cp1250`. Blank: UTF-8.",
    )
    decimal_mark: DecimalMark = Field(None, description="`.` or `,`, which settles `1,234`.")
    crs: str | None = Field(None, description="That of the columns `x` and `y` in `sites`.")
    registers: Annotated[tuple[Register, ...], toml_sections.ONE_OR_SEVERAL] = Field(
        (), description="Lists of producers, plants or shipments, each under its `[[registers]]`."
    )
    region: Region | None = Field(None, description="Real roads and people.")
    rail: Rail | None = Field(None, description="The railway, and what hauling on it costs.")
    districts: Districts | None = Field(None, description="Who bears the risk, and a cap on it.")
    screening: Screening | None = Field(None, description="Where a new site may go.")
    # It is never stored, so that editing it leaves every run valid.
    report: ReportSettings = Field(
        ReportSettings.model_validate({}), exclude=True, description="How the report is presented."
    )

    @field_validator("objectives", mode="before")
    @classmethod
    def _distinct(cls, objectives: object) -> object:
        if not isinstance(objectives, list):
            return objectives
        if not objectives or len(set(map(str, objectives))) < len(objectives):
            raise ValueError('Name each objective once, as in ["cost", "risk"].')
        return objectives

    @field_validator("period_labels", mode="before")
    @classmethod
    def _one_for_each(cls, labels: object, known: ValidationInfo) -> object:
        if labels is None or type(labels) is int:
            return labels
        if not isinstance(labels, list | tuple) or {*map(type, labels)} - {int, str}:
            raise ValueError(
                'Write the first number, as in 2027, or a list: ["2027/28", "2028/29"].'
            )
        texts, periods = [str(label).strip() for label in labels], known.data.get("periods")
        if periods and len(texts) != periods:
            counts = f"{counted(len(texts), 'label')} for {counted(periods, 'period')}"
            raise ValueError(f"It has {counts}. Give one for each.")
        if len(set(filter(None, texts))) < len(texts):
            raise ValueError("A label is blank or repeated. Give each period its own.")
        return texts

    @field_validator("region", "rail", "districts", "screening")
    @classmethod
    def _inherit_the_encoding(cls, section: BaseModel | None, known: ValidationInfo) -> object:
        return inheriting_encoding(section, known.data.get("encoding"))

    @pydantic.model_validator(mode="after")
    def _sections_have_a_region(self) -> Self:
        if self.rail and self.rail.file and not self.region:
            raise ValueError("The file in [rail] needs a [region]. Add one, or remove the file.")
        if self.districts and not self.region:
            raise ValueError("[districts] needs the people of a [region]. Add one, or remove it.")
        return self

    @property
    def caps(self) -> dict[Cap, float]:
        """The value of each cap on districts that is set."""
        return self.districts.caps if self.districts else {}

    @property
    def has_registered_plants(self) -> bool:
        """Whether a register gives facilities."""
        return any(register.gives_plants for register in self.registers)

    def period_label(self, period: int) -> str:
        """Return a period's label, such as `2031`, or else its number."""
        if isinstance(self.period_labels, tuple):
            return self.period_labels[period - 1]
        return str(period if self.period_labels is None else self.period_labels + period - 1)

    def when(self, period: int) -> str:
        """Name a period in a sentence: `2031`, or `year 5` if the label is a small number."""
        label = self.period_label(period)
        is_number = label.isdigit() and (len(label) < 4 or self.period_labels is None)
        return numbered_period(self.period_name, label) if is_number else label

    def with_districts(self, districts: Districts | None, folder: Path) -> Self:
        """Return the settings with these districts, pinned to their file's checksum."""
        districts = inheriting_encoding(districts, self.encoding)
        return self.model_copy(update={"districts": districts and districts.pinned(folder)})

    def public_json(self) -> str:
        """Return the keys that differ from their defaults, with no credentials in any URL."""
        keys = self.model_dump(mode="json", exclude_defaults=True)
        # These defaults have changed, and a study's id must not be that of its old meaning.
        keys["empty_return"] = float(self.empty_return)
        if self.region:
            keys["region"]["routing"] = self.region.routing
        return json.dumps(redact_settings(keys), sort_keys=True)


def parse_settings(text: str) -> Settings:
    """Read the text of `study.toml`, or raise every problem in it."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")
    try:
        keys = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        fix = 'Write key = value, with "straight quotes" round text, / in paths and . in decimals.'
        row = int(line[1]) if line else None
        raise InputError([Problem(STUDY_FILE, f"This is not TOML: {error}.", fix, row)]) from None
    if not keys:
        raise InputError([Problem(STUDY_FILE, "The file is empty.", "Start it with format = 1.")])
    if isinstance(keys.get("districts"), dict):
        # One that was copied from a stored study would hide a change to the file.
        keys["districts"].pop("checksum", None)
    bare = [key for key in _RATES if type(keys.get(key)) in (int, float)]
    for key in _RATES:
        if isinstance(rate := keys.get(key), str) and (percent := _PERCENT.fullmatch(rate)):
            keys[key] = float(Decimal(percent[1]).scaleb(-2))
    try:
        settings = Settings.model_validate(keys)
    except pydantic.ValidationError as error:
        raise InputError(_problem(detail, text) for detail in error.errors()) from None
    # This is no validator, as a stored study keeps the rates that it was solved with.
    problems = list(_switches_for_numbers(keys, settings, (), text))
    for key in bare:
        if doubt := like_a_percentage(settings, key):
            fix = f'To keep it, write "{keys[key] * 100:g}%".'
            problems.append(Problem(STUDY_FILE, doubt, fix, _row_of([key], text), key))
    raise_if_any(problems)
    return settings


def like_a_percentage(settings: Settings, key: str) -> str:
    """Return a sentence if a rate is likelier to be a percentage than a share, else a blank."""
    rate = getattr(settings, key) if key in _RATES else 0
    # 50% is absurd year after year, but not for a period that may be a decade.
    is_short = time_named(settings.period_name) and settings.periods > _FEW_PERIODS
    if abs(rate) < (0.5 if is_short else 1):
        return ""
    return f"{rate:g} is {rate * 100:g}% a period. For {rate:g}%, write {rate / 100:g}."


def _switches_for_numbers(
    written: object, read: object, place: tuple[str | int, ...], text: str
) -> Iterator[Problem]:
    """Yield a problem for each `true` or `false` that has been read as the number 1 or 0."""
    if isinstance(written, bool) and type(read) in (int, float):
        detail = {"loc": place, "input": written, "type": "", "msg": "It should be a number"}
        yield _problem(detail, text)
    elif isinstance(written, dict) and isinstance(read, BaseModel | dict):
        for key in filter(written.__contains__, values := dict(read)):
            yield from _switches_for_numbers(written[key], values[key], (*place, key), text)
    elif isinstance(written, list) and isinstance(read, tuple):
        for at, pair in enumerate(zip(written, read, strict=False)):
            yield from _switches_for_numbers(*pair, (*place, at), text)


def _problem(detail: Mapping[str, Any], text: str) -> Problem:
    path = [part for part in detail["loc"] if isinstance(part, str)]
    value = redact_settings(detail["input"])
    if detail["type"] == "extra_forbidden":
        message, fix = "There is no such key.", _unknown_key_fix(path)
    elif detail["type"] == "missing":
        message, fix = "A value is missing.", "Add it."
    elif detail["type"] == "value_error":
        message, fix = str(detail["ctx"]["error"]), ""
    elif detail["type"] == "model_type":
        message, fix = f"{value!r} will not do.", f"Write a section, headed [{'.'.join(path)}]."
    elif path == ["format"]:
        message, fix = f"This hazplan reads format 1, not {value!r}.", "Write 1, or upgrade."
    elif path == ["objectives"] and detail["type"] == "literal_error":
        message, fix = f"{value!r} is not a measure.", suggest(str(value), MEASURES)
    else:
        wanted = detail["msg"].replace("Input should", "It should").replace("tuple", "[list]")
        message, fix = f"{value!r} will not do.", f"{wanted}."
        if path and path[0] in _RATES:
            fix += " For 3% a period, write 0.03."
    return Problem(STUDY_FILE, message, fix, _row_of(detail["loc"], text), ".".join(path) or None)


def _unknown_key_fix(path: list[str]) -> str:
    *sections, key = path
    if sections and key in Settings.model_fields and sections != ["registers"]:
        return "Move it above the first [section]."
    if sections != ["region"] and key in Region.model_fields:
        return "Move it below [region], above any other [section]."
    if sections != ["districts"] and key in (cap.key for cap in CAPS):
        return "Move it below [districts]."
    model: type[BaseModel] = Settings
    for section in sections:
        if section not in model.model_fields:  # The user's own name for an entry of a table.
            continue
        annotation = model.model_fields[section].annotation
        kinds = (annotation, *get_args(annotation))
        model = next((kind for kind in kinds if hasattr(kind, "model_fields")), model)  # type: ignore[assignment]
    return suggest(key, model.model_fields)


def _row_of(place: Sequence[str | int], text: str) -> int | None:
    """Return the line of the key, or else of the nearest section around it."""
    start, end, keys = 0, len(text), [part for part in place if isinstance(part, str)]
    for key, number in itertools.pairwise(place):
        # Of several [[sections]] of one name, only the one at fault is searched.
        head = rf"^[ \t]*\[\[[\w. ]*\b{re.escape(str(key))} *]]"
        heads = [match.start() for match in re.finditer(head, text, re.MULTILINE)]
        if isinstance(number, int) and number < len(heads):
            start, end = [*heads, end][number : number + 2]
    for key in reversed(keys):
        pattern = re.compile(rf"^[ \t\[]*(\w+\.)*{re.escape(key)}\s*[=\]]", re.MULTILINE)
        if match := pattern.search(text, start, end):
            return text.count("\n", 0, match.start()) + 1
    return None

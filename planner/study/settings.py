"""`study.toml`: its keys, and messages for what is wrong with them."""

import itertools
import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from geodata.districts.settings import Districts
from geodata.errors import InputError, Problem, raise_if_any
from geodata.inputs.toml_sections import ONE_OR_SEVERAL, DecimalMark, Encoding, inheriting_encoding
from geodata.inputs.urls import redact_settings
from geodata.messages import counted, suggest
from geodata.region.settings import Region
from geodata.screening.settings import Screening
from planner.measures import MEASURES, Measure
from planner.study.register_settings import Register
from planner.study.units import time_named

FILE_NAME = "study.toml"
_RATES = ("discount_rate", "growth")
_PERCENT = re.compile(r"\s*([+-]?\d+(?:\.\d+)?)\s*%\s*")
_FEW_PERIODS = 3


class Settings(BaseModel):
    """What holds for the whole study."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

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
    registers: Annotated[tuple[Register, ...], ONE_OR_SEVERAL] = Field(
        (), description="Lists of waste producers, each under its own `[[registers]]`."
    )
    region: Region | None = Field(None, description="Real roads and people.")
    districts: Districts | None = Field(None, description="Who bears the risk, and a cap on it.")
    screening: Screening | None = Field(None, description="Where a new site may go.")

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
            found = f"{counted(len(texts), 'label')} for {counted(periods, 'period')}"
            raise ValueError(f"It has {found}. Give one for each.")
        if len(set(filter(None, texts))) < len(texts):
            raise ValueError("A label is blank or repeated. Give each period its own.")
        return texts

    @field_validator("region", "districts", "screening")
    @classmethod
    def _inherit_the_encoding(cls, section: BaseModel | None, known: ValidationInfo) -> object:
        return inheriting_encoding(section, known.data.get("encoding"))

    @model_validator(mode="after")
    def _districts_have_people(self) -> Self:
        if self.districts and not self.region:
            raise ValueError("[districts] needs the people of a [region]. Add one, or remove it.")
        return self

    @property
    def max_risk(self) -> float | None:
        """The cap on any one district's risk, if there is one."""
        return self.districts.max_risk if self.districts else None

    def period_label(self, period: int) -> str:
        """`2031`, or else the period's number."""
        if isinstance(self.period_labels, tuple):
            return self.period_labels[period - 1]
        return str(period if self.period_labels is None else self.period_labels + period - 1)

    def when(self, period: int) -> str:
        """A period for a sentence: `2031`, or `year 5` where the label is a small number."""
        label = self.period_label(period)
        is_number = label.isdigit() and (len(label) < 4 or self.period_labels is None)
        return f"{self.period_name.removesuffix('s') or 'period'} {label}" if is_number else label

    def with_districts(self, districts: Districts | None, folder: Path) -> Self:
        """These districts with their file's checksum, so that another file is another study."""
        districts = inheriting_encoding(districts, self.encoding)
        return self.model_copy(update={"districts": districts and districts.pinned(folder)})

    def public_json(self) -> str:
        """The keys that differ from their defaults, with no credentials in any URL."""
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
        raise InputError([Problem(FILE_NAME, f"This is not TOML: {error}.", fix, row)]) from None
    if not keys:
        raise InputError([Problem(FILE_NAME, "The file is empty.", "Start it with format = 1.")])
    if isinstance(keys.get("districts"), dict):
        # One that was copied from a stored study would hide a change to the file.
        keys["districts"].pop("checksum", None)
    bare = [key for key in _RATES if type(keys.get(key)) in (int, float)]
    for key in _RATES:
        if isinstance(rate := keys.get(key), str) and (percent := _PERCENT.fullmatch(rate)):
            keys[key] = float(Decimal(percent[1]).scaleb(-2))
    try:
        settings = Settings.model_validate(keys)
    except ValidationError as error:
        raise InputError(_problem(detail, text) for detail in error.errors()) from None
    # This is no validator, as a stored study keeps the rates that it was solved with.
    raise_if_any(
        Problem(
            FILE_NAME,
            doubt,
            f'To keep it, write "{keys[key] * 100:g}%".',
            _row_of([key], text),
            key,
        )
        for key in bare
        if (doubt := like_a_percentage(settings, key))
    )
    return settings


def like_a_percentage(settings: Settings, key: str) -> str:
    """What to say of a rate that is likelier to be a percentage than a share, or else a blank."""
    rate = getattr(settings, key) if key in _RATES else 0
    # 50% is absurd year after year, but not for a period that may be a decade.
    is_short = time_named(settings.period_name) and settings.periods > _FEW_PERIODS
    if abs(rate) < (0.5 if is_short else 1):
        return ""
    return f"{rate:g} is {rate * 100:g}% a period. For {rate:g}%, write {rate / 100:g}."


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
    return Problem(FILE_NAME, message, fix, _row_of(detail["loc"], text), ".".join(path) or None)


def _unknown_key_fix(path: list[str]) -> str:
    *sections, key = path
    if sections and key in Settings.model_fields and sections != ["registers"]:
        return "Move it above the first [section]."
    if sections != ["region"] and key in Region.model_fields:
        return "Move it below [region], above any other [section]."
    if sections != ["districts"] and key == "max_risk":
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
    """The line of the key, or else of the nearest section around it."""
    start, end, keys = 0, len(text), [part for part in place if isinstance(part, str)]
    for key, number in itertools.pairwise(place):
        # Of several [[sections]] of one name, only the one at fault is searched.
        head = rf"^[ \t]*\[\[[\w. ]*\b{re.escape(str(key))} *]]"
        heads = [found.start() for found in re.finditer(head, text, re.MULTILINE)]
        if isinstance(number, int) and number < len(heads):
            start, end = [*heads, end][number : number + 2]
    for key in reversed(keys):
        pattern = re.compile(rf"^[ \t\[]*(\w+\.)*{re.escape(key)}\s*[=\]]", re.MULTILINE)
        if found := pattern.search(text, start, end):
            return text.count("\n", 0, found.start()) + 1
    return None

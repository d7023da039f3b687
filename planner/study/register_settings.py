"""One `[[registers]]` section of `study.toml`."""

from typing import Annotated, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    StrictFloat,
    StringConstraints,
    model_validator,
)

from geodata.inputs.toml_sections import STRICT, DecimalMark, Encoding, Where, unmet_needs
from geodata.inputs.urls import is_url, public_url
from planner.study.units import UNITS

YEARS = range(1900, 2200)
_NEEDS = {
    "materials": "material_column",
    "first_code_decides": "material_column",
    "units": "unit_column",
    "first_year": "period",
}
_PAIRS = {"lon": "lat", "lat": "lon", "x": "y", "y": "x"}
_SHARES_ROUNDING = 0.0011  # Three thirds may each be written 0.333.


def _as_shares(material: object) -> object:
    if isinstance(material, str):
        return material
    shares = list(material.values()) if isinstance(material, dict) else [-1]
    if not all(type(share) in (int, float) and share >= 0 for share in shares):
        raise ValueError("Write a material in quotes, or shares: { oils = 0.6, solvents = 0.4 }.")
    if abs((total := sum(shares)) - 1) > _SHARES_ROUNDING:
        raise ValueError(f"The shares sum to {total:g}. Make them sum to 1: for 60%, write 0.6.")
    return material


def _as_columns(site: object) -> object:
    names = site if isinstance(site, list | tuple) else [site]
    if not (names and all(name and isinstance(name, str) for name in names)):
        raise ValueError('Name a column in quotes, or several: ["county", "number"].')
    return site


_Text = Annotated[str, StringConstraints(min_length=0)]
Shares = Annotated[_Text | dict[_Text, float], BeforeValidator(_as_shares)]


class Register(BaseModel):
    """A list of waste producers as it was downloaded. Most keys name one of its columns."""

    model_config = STRICT

    file: str = Field(description="A table, workbook or map layer: a file or a URL.")
    layer: str | None = Field(None, description="The sheet, layer or archive member, of several.")
    site: Annotated[str | tuple[str, ...], BeforeValidator(_as_columns)] = Field(
        description="The column of each producer's id, or several, which are joined by `-`."
    )
    id_prefix: str | None = Field(None, description="Put before its ids, to tell them from others.")
    name: str | None = Field(None, description="The column of its name.")
    lon: str | None = Field(None, description="The column of WGS84 longitudes.")
    lat: str | None = Field(None, description="The column of WGS84 latitudes.")
    x: str | None = Field(None, description="The column of eastings, in place of `lon`.")
    y: str | None = Field(None, description="The column of northings, in place of `lat`.")
    crs: str | None = Field(None, description="The CRS of `x` and `y`, or of a map layer.")
    amount: str = Field(description="The column of amounts.")
    unit: str | None = Field(None, description=f"Their unit: {UNITS}.")
    unit_column: str | None = Field(
        None, description="The column of each row's unit, if it varies."
    )
    units: dict[_Text, str | Annotated[StrictFloat, Field(gt=0)]] = Field(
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

    def year_of(self, period: int) -> int:
        """What its column of periods calls one of the study's."""
        return (self.first_year or 1) + period - 1

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        faults = [
            f"Give exactly one of {key} and {key}_column."
            for key in ("unit", "material")
            if bool(getattr(self, key)) == bool(getattr(self, f"{key}_column"))
        ]
        faults += unmet_needs(self, _NEEDS | _PAIRS) + unmet_needs(self, {"x": "crs"})
        if self.x and self.lon:
            faults.append("Give lon and lat, or x and y, but not both.")
        if faults:
            raise ValueError(" ".join(faults))
        return self

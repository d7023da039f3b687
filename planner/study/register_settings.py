"""One `[[registers]]` section of `study.toml`."""

from typing import Annotated, Self

from pydantic import (
    BaseModel,
    Field,
    StrictFloat,
    StringConstraints,
    field_validator,
    model_validator,
)

from geodata.inputs.files.urls import is_url, public
from geodata.inputs.sections import STRICT, DecimalMark, Encoding, Where, unmet_needs
from planner.study.units import UNITS, is_bare_ton, tonnes_per

_NEEDS = {"materials": "material_column", "units": "unit_column", "first_year": "period"}
_PAIRS = {"lon": "lat", "lat": "lon", "x": "y", "y": "x"}


class Register(BaseModel):
    """A list of waste producers as it was downloaded. Most keys name one of its columns."""

    model_config = STRICT

    file: str = Field(description="A table, workbook or map layer: a file or a URL.")
    layer: str | None = Field(None, description="The sheet, layer or archive member, of several.")
    site: str = Field(description="The column of each producer's id.")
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
    units: dict[str, str | Annotated[StrictFloat, Field(gt=0)]] = Field(
        {}, description="For each code in `unit_column`: a unit, or the tonnes in one."
    )
    material: str | None = Field(None, description="The study's material that all rows are of.")
    material_column: str | None = Field(None, description="The column of each row's waste code.")
    materials: dict[str, Annotated[str, StringConstraints(min_length=0)]] = Field(
        {}, description='For each code: the study\'s material, or `""` to leave it out.'
    )
    period: str | None = Field(None, description="The column of periods. Without it: all of them.")
    first_year: int | None = Field(None, description="The year that is period 1, if it has years.")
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
        return public(self.file) if is_url(self.file) else self.file

    @field_validator("unit")
    @classmethod
    def _is_a_unit(cls, unit: str | None) -> str | None:
        if unit and is_bare_ton(unit):
            raise ValueError(f"'{unit}' is ambiguous. Write tonne, short ton or long ton.")
        if unit and tonnes_per(unit) is None:
            raise ValueError(f"'{unit}' is not a unit of mass. Write {UNITS}.")
        return unit

    @field_validator("units")
    @classmethod
    def _are_units(cls, units: dict[str, str | float]) -> dict[str, str | float]:
        for unit in units.values():
            if isinstance(unit, str):
                cls._is_a_unit(unit)
        return units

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

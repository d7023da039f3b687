"""The `[screening]` section of `study.toml`."""

from pathlib import PurePosixPath
from typing import Annotated, Self

from pydantic import BaseModel, Field, field_validator, model_validator

from geodata.inputs.toml_sections import FILE_OR_LAYER, ONE_OR_SEVERAL, STRICT, MapLayer
from geodata.inputs.url_redaction import is_url, public_url

BOUNDARY, AREA, ROAD = "Boundary", "Least area", "Usable road"  # the titles of these rules

_FARTHEST_M = 200_000


class Exclusion(MapLayer):
    """Features that a new site must keep away from."""

    name: str | None = Field(None, description="Its name in results. Blank: the file's.")
    setback_m: float = Field(
        ge=0, le=_FARTHEST_M, strict=True, description="The least distance. At 0: not inside."
    )
    population: bool = Field(
        False, description="Take the inhabited zones of `[region]` as homes, in place of `file`."
    )
    min_people_per_km2: float = Field(
        0, ge=0, strict=True, description="With `population`: sparser zones are not homes."
    )
    basis: str | None = Field(
        None, description="The regulation or the reason for this setback, which reports quote."
    )

    @property
    def title(self) -> str:
        if self.name or not self.file:
            return self.name or "Homes"
        path = public_url(self.file) if is_url(self.file) else self.file
        return self.layer or PurePosixPath(path.replace("\\", "/")).stem

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.population == bool(self.file):
            raise ValueError("Give each exclusion exactly one of file and population = true.")
        if self.population and (self.layer or self.crs or self.where):
            raise ValueError(f"In '{self.title}', layer, crs and where need file. Remove them.")
        if self.file and self.min_people_per_km2:
            raise ValueError(f"In '{self.title}', min_people_per_km2 needs population. Use where.")
        return self


class NoDataExclusion(Exclusion):
    """A setback from homes, as it applies to the land on which the population is not known."""

    @classmethod
    def beside(cls, homes: Exclusion) -> Self:
        basis = "The population layer has no data on this land, so there may be homes on it."
        keys = {"name": f"{homes.title} (no data)", "basis": basis, "population": True}
        return cls.model_validate(keys | {"setback_m": homes.setback_m})


class Screening(BaseModel):
    """Where a new site may go. No setback has a default: each is the user's."""

    model_config = STRICT

    technologies: Annotated[tuple[str, ...], ONE_OR_SEVERAL] = Field(
        (), description="Whose candidates are tested, and for which sites are proposed. Blank: all."
    )
    exclude: Annotated[tuple[Exclusion, ...], ONE_OR_SEVERAL] = Field(
        (), description="The exclusion layers, each under its own `[[screening.exclude]]`."
    )
    boundary: Annotated[MapLayer | None, FILE_OR_LAYER] = Field(
        None, description="The polygons that a site must lie in: a file, or the keys of a layer."
    )
    min_area_ha: float = Field(
        0,
        ge=0,
        le=1_000_000,
        strict=True,
        description="The least clear land, in one piece, around a site.",
    )
    max_road_m: float | None = Field(
        None,
        gt=0,
        strict=True,
        description="The farthest from a usable road. Blank: the region's `max_snap_m`.",
    )
    motorways: bool = Field(True, description="Whether a motorway counts as a usable road.")
    proposals: int = Field(5, ge=0, le=500, strict=True, description="The most sites to propose.")
    spacing_m: float = Field(
        1000,
        gt=0,
        strict=True,
        description="The least distance from a proposed site to another, or to a passing one.",
    )

    @field_validator("boundary")
    @classmethod
    def _has_a_file(cls, boundary: MapLayer | None) -> MapLayer | None:
        if boundary and not boundary.file:
            raise ValueError("The boundary needs a file. Add it.")
        return boundary

    @field_validator("exclude")
    @classmethod
    def _distinct(cls, rules: tuple[Exclusion, ...]) -> tuple[Exclusion, ...]:
        of_no_data = (NoDataExclusion.beside(rule) for rule in rules if rule.population)
        titles = [rule.title.casefold() for rule in (*rules, *of_no_data)]
        for rule in rules:
            if titles.count(rule.title.casefold()) > 1:
                raise ValueError(f"Two exclusions are called '{rule.title}'. Give each a name.")
        return rules

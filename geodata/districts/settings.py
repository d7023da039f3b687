"""The `[districts]` section of `study.toml`."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, NamedTuple, Self

from pydantic import BaseModel, Field, field_validator, model_validator

from geodata.inputs.sources import checksum
from geodata.inputs.toml_sections import ONE_OR_SEVERAL, STRICT, Encoding, unmet_needs
from geodata.inputs.url_redaction import is_url

# A key on the left means nothing without the key on the right.
_NEEDS = {"layer": "file", "crs": "file", "credit": "file", "groups_total": "groups"}
_EUROSTAT_AGES = {"Y_LT15": "Under 15", "Y_1564": "Aged 15 to 64", "Y_GE65": "Aged 65 and over"}

_Columns = Annotated[tuple[str, ...], ONE_OR_SEVERAL]

NO_CATEGORY = "(blank)"


class Cap(NamedTuple):
    """A kind of cap on every district.

    Attributes:
        key: Its key in `[districts]`.
        argument: The argument of `burden` that tries a value.
        column: The column of `burden`'s zones that it limits.
    """

    key: str
    argument: str
    column: str

    @property
    def name(self) -> str:
        """What a sentence calls it, such as `cap per resident`."""
        return self.argument.replace("_", " ")

    @property
    def subject(self) -> str:
        """What a sentence calls the amount that it limits, such as `risk per resident`."""
        return self.column.replace("_", " ")


TOTAL_CAP = Cap("max_risk", "cap", "risk")
RESIDENT_CAP = Cap("max_risk_per_resident", "cap_per_resident", "risk_per_resident")
CAPS = (TOTAL_CAP, RESIDENT_CAP)


class Districts(BaseModel):
    """Whose risk is told apart, and how much any one district may bear."""

    model_config = STRICT

    file: str | None = Field(
        default=None,
        description="A layer of polygons. Without it: the zones of the population layer.",
    )
    layer: str | None = Field(
        default=None, description="The layer or archive member, if `file` holds several."
    )
    crs: str | None = Field(
        default=None,
        description="The CRS of `file`, such as `EPSG:3035`, if it names none or errs.",
    )
    encoding: Encoding = Field(
        default=None, description="That of `file`, if it is not the study's."
    )
    credit: str | None = Field(default=None, description="Whom reports credit for `file`.")
    id_column: _Columns = Field(
        default=(), description="One or more columns. Rows that agree on them are one district."
    )
    name_column: str | None = Field(
        default=None,
        description="The districts' names. Without `id_column`, rows of one name are joined.",
    )
    groups: _Columns = Field(
        default=(), description="Columns that each count the people of a group."
    )
    groups_total: str | None = Field(
        default=None,
        description="The column of all people, if `groups` are counted in another census.",
    )
    categories: _Columns = Field(default=(), description="Columns that each put a zone in a class.")
    labels: dict[str, str] = Field(
        default={}, description='What to call columns and classes, as in `{ M = "Men" }`.'
    )
    max_risk: float | None = Field(
        default=None,
        ge=0,
        strict=True,
        description="The most lane and site risk of any one district.",
    )
    max_risk_per_resident: float | None = Field(
        default=None,
        ge=0,
        strict=True,
        description="The most lane and site risk of any one district, divided by its residents.",
    )
    checksum: str | None = Field(
        default=None,
        description="Not for you to set: hazplan notes here what `file` held when it was read.",
    )

    @field_validator("file")
    @classmethod
    def _is_local(cls, file: str | None) -> str | None:
        if file and is_url(file):
            raise ValueError("Districts are read from disk. Download the file, and give its path.")
        return file

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if faults := unmet_needs(self, _NEEDS):
            raise ValueError(" ".join(faults))
        return self

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that a key names."""
        single = filter(None, (self.name_column, self.groups_total))
        return (*self.id_column, *single, *self.groups, *self.categories)

    def has_same_borders(
        self, other: "Districts", joined_rows: Callable[["Districts"], object] | None = None
    ) -> bool:
        """Return whether both divide the region into the same districts, under whatever names.

        That is so if they read the same shapes, and join the same rows into one district.
        `joined_rows` reads a layer and returns the sets of rows that it joins. Without it, the
        rows are known to be the same only if the same columns join them.
        """
        if (self.checksum, self.layer, self.crs) != (other.checksum, other.layer, other.crs):
            return False
        if joined_rows:
            return joined_rows(self) == joined_rows(other)
        columns = [{*(settings.id_column or [settings.name_column])} for settings in (self, other)]
        return columns[0] == columns[1]

    def label(self, name: str) -> str:
        """Return the name that reports give to a group's column or to a class."""
        return (_EUROSTAT_AGES | self.labels).get(name, name)

    @property
    def caps(self) -> dict[Cap, float]:
        """The value of each cap that is set."""
        return {cap: most for cap in CAPS if (most := getattr(self, cap.key)) is not None}

    def capped(self, caps: Mapping[Cap, float]) -> Self:
        """Return the same settings with just these caps."""
        return self.model_copy(update={cap.key: caps.get(cap) for cap in CAPS})

    def pinned(self, folder: Path) -> Self:
        """Return the settings with their file's checksum. A missing file is reported when read."""
        if self.file and not self.checksum:
            with suppress(OSError, ValueError):
                return self.model_copy(update={"checksum": checksum(folder / self.file)})
        return self

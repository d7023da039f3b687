"""Field types, validators and base classes that the sections of `study.toml` share."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar, cast

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

STRICT = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, str_min_length=1)
ONE_OR_SEVERAL = BeforeValidator(
    lambda value: value if isinstance(value, list | tuple) else (value,)
)


def _is_condition(wanted: object) -> bool:
    if isinstance(wanted, dict) and wanted.keys() == {"not"}:
        return not isinstance(wanted["not"], dict) and _is_condition(wanted["not"])
    if isinstance(wanted, dict):
        are_numbers = all(type(bound) in (int, float) for bound in wanted.values())
        return bool(wanted) and wanted.keys() <= {"min", "max"} and are_numbers
    values = wanted if isinstance(wanted, list) else [wanted]
    return bool(values) and all(isinstance(value, str | int | float) for value in values)


def _as_filter(where: object) -> object:
    if where is None or (isinstance(where, dict) and all(map(_is_condition, where.values()))):
        return where
    example = '{ kind = ["river", "lake"], depth = { min = 2, max = 9 }, use = { not = "dry" } }'
    raise ValueError(f"This is not a filter. Write it like {example}.")


def _as_codec(name: str | None) -> str | None:
    try:
        is_for_text = name is None or b"a,1\n".decode(name) == "a,1\n"
    except (LookupError, ValueError):
        is_for_text = False
    if not (is_for_text or (name or "").casefold().startswith(("utf-16", "utf-32"))):
        raise ValueError(f"'{name}' is not an encoding. Write one such as cp1251, gbk or cp949.")
    return name


Encoding = Annotated[str | None, AfterValidator(_as_codec)]
DecimalMark = Literal[".", ","] | None
Where = Annotated[dict[str, Any] | None, BeforeValidator(_as_filter)]


class MapLayer(BaseModel):
    """Some features of a file. Its path is kept as written, relative to the study's folder."""

    model_config = STRICT

    file: str | None = Field(
        None, description="A file or URL: a map layer, or a table with coordinates."
    )
    layer: str | None = Field(None, description="The layer, if `file` holds several.")
    crs: str | None = Field(
        None, description="The CRS of `file`, such as `EPSG:3035`, if it names none or errs."
    )
    where: Where = Field(
        None, description="By column or OSM tag: the value, values, or `min` and `max` to keep."
    )
    encoding: Encoding = Field(None, description="That of `file`, if it is not the study's.")
    credit: str | None = Field(None, description="Whom reports credit for `file`.")


FILE_OR_LAYER = BeforeValidator(lambda value: {"file": value} if isinstance(value, str) else value)


_Section = TypeVar("_Section")


def inheriting_encoding(section: _Section, encoding: str | None) -> _Section:
    """Fill each blank `encoding` of a section, at any depth, from the section around it."""
    if isinstance(section, tuple):
        return cast(_Section, tuple(inheriting_encoding(part, encoding) for part in section))
    if not isinstance(section, BaseModel):
        return section
    keys = dict(section)
    encoding = keys.get("encoding") or encoding
    new = {
        key: encoding if key == "encoding" else inheriting_encoding(value, encoding)
        for key, value in keys.items()
    }
    return section.model_copy(update={key: new[key] for key in keys if new[key] != keys[key]})


def unmet_needs(section: BaseModel, needs: Mapping[str, str]) -> list[str]:
    """Return a sentence for each key of `needs` that is set without the key that it needs."""
    return [
        f"{key} needs {other}. Add {other}, or remove {key}."
        for key, other in needs.items()
        if getattr(section, key) and not getattr(section, other)
    ]

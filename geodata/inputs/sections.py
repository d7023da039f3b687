"""What the sections of `study.toml` have in common."""

from collections.abc import Mapping

from pydantic import BaseModel, BeforeValidator, ConfigDict

STRICT = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, str_min_length=1)
ONE_OR_SEVERAL = BeforeValidator(
    lambda value: value if isinstance(value, list | tuple) else (value,)
)


def unmet_needs(section: BaseModel, needs: Mapping[str, str]) -> list[str]:
    """A sentence for each key of `needs` that is given without the key that it needs."""
    return [
        f"{key} needs {other}. Add {other}, or remove {key}."
        for key, other in needs.items()
        if getattr(section, key) and not getattr(section, other)
    ]

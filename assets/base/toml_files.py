"""Reads the TOML files that users write into validated models, with errors that they can act on."""

import codecs
import tomllib
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from assets.base.errors import KnockonError, suggestion


class Section(BaseModel):
    """A TOML table. An unknown key is an error, since ignoring a misspelt one would change results."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in values if isinstance(values, dict) else ():
            if key not in known and key not in cls.model_fields:
                hint = suggestion(key, known) or f" Known keys: {', '.join(known)}."
                raise ValueError(f"unknown key {key!r}.{hint}")
        return values

    def changed(self, **values: Any) -> Self:
        """A validated copy with those of the given values that are not None."""
        given = {name: value for name, value in values.items() if value is not None}
        return validated(type(self), dict(self) | given, "options")


S = TypeVar("S", bound=BaseModel)


def validated(model: type[S], values: dict[str, Any], source: str) -> S:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        place = " ".join(f"#{part + 1}" if isinstance(part, int) else part for part in first["loc"])
        cause = first["msg"].removeprefix("Value error, ")
        if first["type"] not in ("value_error", "missing"):
            cause += f" (got {first['input']!r:.200})"
        raise KnockonError(": ".join(filter(None, [source, place, cause]))) from None


def parse_toml(model: type[S], text: str, source: str) -> S:
    try:
        return validated(model, tomllib.loads(text), source)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise KnockonError(f"{source}: not valid TOML: {error}") from None


def read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except OSError as error:
        raise KnockonError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise KnockonError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None


def read_toml(model: type[S], path: Path) -> S:
    return parse_toml(model, read_text(path), str(path))

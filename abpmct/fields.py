"""The fields that the kinds of job share. Units: mean diameter σ = 1, the host's D_t = 1."""

import difflib
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

MAX_VALUES = 10_000
MAX_WAVE_NUMBERS = 1000
# Union members show up in pydantic's error locations; these are left out of messages.
UNION_TAGS = ("<one>", "<list>")


class Section(BaseModel):
    """A frozen table of a job spec, in which an unknown field is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_fields(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        for key in data:
            if key not in cls.model_fields:
                raise ValueError(f"unknown field {str(key)[:60]!r}. {cls._hint(str(key))}")
        return {key: _plain(value) for key, value in data.items()}

    @classmethod
    def _hint(cls, key: str) -> str:
        for name, field in cls.model_fields.items():
            if key in getattr(field.annotation, "model_fields", ()):
                return f"It belongs in {name!r}."
        known = {name.lower(): name for name in cls.model_fields}
        if "packing_fraction" in known:
            known |= dict.fromkeys(("phi", "φ", "eta", "density"), "packing_fraction")
        if close := difflib.get_close_matches(key[:60].lower(), known, n=1, cutoff=0.5):
            return f"Did you mean {known[close[0]]!r}?"
        return f"The fields here are {', '.join(cls.model_fields)}."


def _plain(value: Any) -> Any:
    """NumPy's arrays and scalars, tuples and ranges, as JSON would have them."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, range):
        if len(value) > 100 * MAX_VALUES:
            raise ValueError(f"{value} is too long; give at most {MAX_VALUES} values")
        return list(value)
    if isinstance(value, tuple):
        return list(value)
    if getattr(value, "dims", None) is not None and hasattr(value, "dtype"):  # a DataArray
        return value.values.tolist()
    return value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("give a number, not true or false")
    return value


def _distinct(values: list[Any]) -> list[Any]:
    value, count = Counter(values).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{value} is listed {count} times; values become labels, so list it once")
    return values


def number(**bounds: Any) -> Any:
    """The type of a finite float within pydantic's `gt`, `ge`, `lt` and `le`."""
    # Adding 0.0 turns -0.0 into 0.0, which would otherwise be another task.
    unsigned_zero = AfterValidator(lambda value: value + 0.0)
    return Annotated[float, Field(**bounds), BeforeValidator(_not_boolean), unsigned_zero]


def integer(**bounds: Any) -> Any:
    """The type of a whole number within bounds."""
    return Annotated[int, Field(**bounds), BeforeValidator(_not_boolean)]


def distinct(item: Any, most: int = MAX_VALUES) -> Any:
    """The type of a non-empty list without repeats."""
    return Annotated[list[item], Field(min_length=1, max_length=most), AfterValidator(_distinct)]


def sweep(item: Any) -> Any:
    """The type of one value, or of a list that becomes a dimension of the result."""
    one, many = UNION_TAGS
    return Annotated[
        Annotated[item, Tag(one)] | Annotated[distinct(item), Tag(many)],
        Discriminator(lambda value: many if isinstance(value, list) else one),
    ]


def as_list(value: Any) -> list[Any]:
    """The values of a field that may be swept."""
    return value if isinstance(value, list) else [value]


WaveNumbers: Any = Annotated[distinct(number(gt=0), MAX_WAVE_NUMBERS), BeforeValidator(as_list)]

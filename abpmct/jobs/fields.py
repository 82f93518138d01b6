"""The fields that the kinds of job share. Units: mean diameter σ = 1, the host's D_t = 1."""

import difflib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    WrapValidator,
    model_validator,
)

from abpmct.errors import InputError, SpecError
from abpmct.results import labels

MAX_VALUES = 10_000
MAX_WAVE_NUMBERS = 1000
# Union members show up in pydantic's error locations; these are left out of messages.
UNION_TAGS = ("<one>", "<list>")


class _UnknownField(InputError):
    def __init__(self, key: str, hint: str) -> None:
        super().__init__(f"unknown field {key[:60]!r}. {hint}")
        self.key = key


class Section(BaseModel):
    """A frozen table of a job spec, in which an unknown field is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def checked(cls, data: Any, within: str = "") -> Self:
        """Validate, or raise `SpecError`. `within` is this section's field in a larger one."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise SpecError(_problem(cls, one, within) for one in error.errors()[:20]) from None

    @model_validator(mode="before")
    @classmethod
    def _known_fields(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        for key in data:
            if key not in cls.model_fields:
                raise _UnknownField(str(key), cls._hint(str(key)))
        return {key: plain(value) for key, value in data.items()}

    @classmethod
    def _section_with(cls, key: str) -> str | None:
        sections = ((name, field.annotation) for name, field in cls.model_fields.items())
        return next(
            (name for name, one in sections if key in getattr(one, "model_fields", ())), None
        )

    @classmethod
    def _hint(cls, key: str) -> str:
        if section := cls._section_with(key):
            return f"It belongs in {section!r}."
        known = {name.lower(): name for name in cls.model_fields}
        if "packing_fraction" in known:
            known |= dict.fromkeys(("phi", "φ", "eta", "density"), "packing_fraction")
        if close := difflib.get_close_matches(key[:60].lower(), known, n=1, cutoff=0.5):
            return f"Did you mean {known[close[0]]!r}?"
        return f"The fields here are {', '.join(cls.model_fields)}."


def _problem(whole: type[Section], error: Mapping[str, Any], within: str) -> tuple[str, str]:
    parts = (str(part) for part in (within, *error["loc"]) if part not in ("", *UNION_TAGS))
    field = ".".join(parts)
    if error["type"] == "value_error":
        if not isinstance(cause := error["ctx"]["error"], InputError):
            raise cause  # pydantic has caught a bug in a validator.
        if isinstance(cause, _UnknownField) and error["loc"]:
            # TOML puts every line below a heading into that table.
            if cause.key in whole.model_fields:
                hint = (
                    "It belongs at the top level: in a TOML file, move it above the first [table]."
                )
                cause = _UnknownField(cause.key, hint)
            elif len(error["loc"]) == 1 and whole._section_with(cause.key):
                cause = _UnknownField(cause.key, whole._hint(cause.key))
        # A check across fields belongs to the whole spec, unless it says which one to change.
        return cause.problems[0] if isinstance(cause, SpecError) else (field, str(cause))
    if error["type"] == "missing":
        return field, "this field is required; add it"
    if error["type"] == "too_long":
        sizes = error["ctx"]
        count = sizes["actual_length"] or "more"
        return field, f"give at most {sizes['max_length']} items, not {count}"
    return field, f"{error['msg']}, not {error['input']!r:.60}"


class Masked(list[Any]):
    """The values of an array with a mask. None stands where one is masked."""


def plain(value: Any) -> Any:
    """Turn arrays of NumPy, pandas and xarray, tuples and ranges into lists and numbers."""
    if isinstance(value, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        values = value.tolist()
        if any(one is pd.NA for one in values):
            return Masked(None if one is pd.NA else one for one in values)
        return values
    if isinstance(value, xr.DataArray | xr.Variable):
        value = value.values
    if np.ma.is_masked(value):
        if not value.ndim:
            raise InputError("a masked value is no number; give one that is not masked")
        return Masked(value.tolist())
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, range):
        if len(value) > 100 * MAX_VALUES:
            raise InputError(f"{value} is too long; give at most {MAX_VALUES} values")
        return list(value)
    if isinstance(value, list | tuple) and any(one is np.ma.masked for one in value):
        return Masked(None if one is np.ma.masked else one for one in value)
    return list(value) if isinstance(value, tuple) else value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise InputError("give a number, not true or false")
    return value


def _as_meant(value: Any) -> Any:
    return labels.as_meant(float(value)) if isinstance(value, float | np.floating) else value


def _distinct(given: Any, validate: Callable[[Any], list[Any]]) -> list[Any]:
    if isinstance(given, Masked) and not (given := [one for one in given if one is not None]):
        raise InputError("all values are masked; leave at least one")
    floats = isinstance(given, list) and len(given) <= MAX_VALUES
    floats = floats and all(isinstance(one, float | np.floating) for one in given)
    values = validate(labels.range_as_meant([*map(float, given)]) if floats else given)
    counts = Counter(values)
    if floats:
        # Two that differ only by rounding, as in a union of ranges, stay two labels.
        pairs = zip(given, values, strict=True)
        values = [float(own) if value and counts[value] > 1 else value for own, value in pairs]
    value, count = Counter(values).most_common(1)[0]
    if count > 1:
        raise InputError(f"{value} is listed {count} times; values become labels, so list it once")
    return values


def number(**bounds: Any) -> Any:
    """The type of a finite float within pydantic's `gt`, `ge`, `lt` and `le`, as it was meant."""
    # Adding 0.0 turns -0.0 into 0.0, which would otherwise be another task.
    unsigned_zero = AfterValidator(lambda value: value + 0.0)
    before = BeforeValidator(lambda value: _as_meant(_not_boolean(value)))
    return Annotated[float, Field(**bounds), before, unsigned_zero]


def integer(**bounds: Any) -> Any:
    """The type of a whole number within bounds."""
    return Annotated[int, Field(**bounds), BeforeValidator(_not_boolean)]


def distinct(item: Any, most: int = MAX_VALUES) -> Any:
    """The type of a non-empty list without repeats. Masked values are left out."""
    size = Field(min_length=1, max_length=most, fail_fast=True)
    return Annotated[list[item], size, WrapValidator(_distinct)]


class Span(Section):
    """Evenly spaced values, both ends included."""

    start: number()  # type: ignore[valid-type]
    stop: number()  # type: ignore[valid-type]
    num: integer(ge=1, le=MAX_VALUES)  # type: ignore[valid-type]
    log: bool = Field(False, description="Evenly spaced on a logarithmic axis")

    def values(self) -> list[float]:
        if self.log and min(self.start, self.stop) <= 0:
            raise InputError("with log = true, start and stop must be above 0")
        if (self.num == 1) != (self.start == self.stop):
            raise InputError("give a start and a stop that differ, and num = 2 or more")
        with np.errstate(all="ignore"):
            return (np.geomspace if self.log else np.linspace)(
                self.start, self.stop, self.num
            ).tolist()


def spelled_out(value: Any) -> Any:
    """The list for which a table with start, stop and num stands; any other value as it is."""
    if not isinstance(value, Mapping):
        return value
    try:
        return Span.checked(value).values()
    except SpecError as error:
        problem = str(error).splitlines()[0].rstrip(".")
        raise InputError(f"{problem}. A range is {{start = 0, stop = 8, num = 5}}") from None


def sweep(item: Any, spans: bool = True) -> Any:
    """The type of one value, or of a list or a span that becomes a dimension of the result."""
    one, many = UNION_TAGS
    either: Any = Annotated[
        Annotated[item, Tag(one)] | Annotated[distinct(item), Tag(many)],
        Discriminator(lambda value: many if isinstance(value, list) else one),
    ]
    if not spans:
        return either
    spelling = BeforeValidator(spelled_out, json_schema_input_type=item | distinct(item) | Span)
    return Annotated[either, spelling]


def as_list(value: Any) -> list[Any]:
    """The values of a field that may be swept."""
    return value if isinstance(value, list) else [value]


_WaveNumbers: Any = distinct(number(gt=0), MAX_WAVE_NUMBERS)
WaveNumbers: Any = Annotated[
    _WaveNumbers,
    BeforeValidator(
        lambda value: as_list(spelled_out(value)), json_schema_input_type=_WaveNumbers | Span
    ),
]


def or_name(numbers: Any) -> Any:
    """The type of a table of numbers, or of the name or job id that stands for it."""
    name, table = UNION_TAGS
    return Annotated[
        Annotated[str, Field(min_length=1, max_length=200), Tag(name)]
        | Annotated[numbers, Tag(table)],
        Discriminator(lambda value: name if isinstance(value, str) else table),
    ]


@contextmanager
def errors_of(field: str) -> Iterator[None]:
    """Turn an `InputError` into a refusal of this field."""
    try:
        yield
    except SpecError:
        raise
    except InputError as error:
        raise SpecError([(field, str(error))]) from None


class FindingFields(Section):
    """A finding of the result from which a job has taken its numbers."""

    code: str = Field(max_length=100)
    message: str
    point: dict[str, float | str] = Field({}, description="The labels of its point in a sweep")

"""For fields that name a file or another job, whose numbers then take their place."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag

from abpmct.errors import SpecError
from abpmct.fields import UNION_TAGS


def or_name(numbers: Any) -> Any:
    """The type of a table of numbers, or of the name or job id that stands for it."""
    name, table = UNION_TAGS
    return Annotated[
        Annotated[str, Field(min_length=1, max_length=200), Tag(name)]
        | Annotated[numbers, Tag(table)],
        Discriminator(lambda value: name if isinstance(value, str) else table),
    ]


@contextmanager
def blaming(field: str) -> Iterator[None]:
    """Turn a `ValueError` into a refusal of this field."""
    try:
        yield
    except SpecError:
        raise
    except ValueError as error:
        raise SpecError([(field, str(error))]) from None

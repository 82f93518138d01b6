"""Which column of a file plays which role."""

import re
from collections.abc import Mapping, Sequence

from abpmct.errors import InputError
from abpmct.readers.trajectories.source import some

#: Groups of usual names for each role. An earlier group wins; two names of one group are ambiguous.
Names = Mapping[str, Sequence[str]]

#: The keyword `columns` may name these roles.
ROLES = ("x", "y", "z", "particle", "frame", "time", "angle", "type", "diameter", "radius")

_UNIT = re.compile(r"\s*[\[(]([^\d\])][^\])]*)[\])]$|[\s_/]+(px|pixels?|[nuμm]?m|m?s|rad|deg)$")


def split_unit(title: str) -> tuple[str, str]:
    """Split a title such as 'Position X (µm)' into 'positionx' and 'μm'."""
    title = title.strip().casefold()
    unit = _UNIT.search(title)
    name = title[: unit.start()] if unit and unit.start() else title
    return re.sub(r"[\s_.-]", "", name), (unit[1] or unit[2]) if unit else ""


def assign(titles: Sequence[str], usual: Names, chosen: Mapping[str, str | None]) -> dict[str, int]:
    """Find the index of the column for each role that has one. Of twins, the first counts."""
    titles = ["" if title in titles[:i] else title for i, title in enumerate(titles)]
    found = {role: _named(titles, role, title) for role, title in chosen.items() if title}
    names = [None if i in found.values() else split_unit(one)[0] for i, one in enumerate(titles)]
    for role in (role for role in usual if role not in chosen):
        for group in usual[role]:
            matches = [i for i, name in enumerate(names) if name in group.split()]
            if len(matches) > 1:
                first, second = (titles[i] for i in matches[:2])
                raise InputError(
                    f"both {first!r} and {second!r} may be the column for {role}; choose, as in "
                    f"columns={{{role!r}: {first!r}}}"
                )
            if matches:
                found[role] = matches[0]
                break
    return found


def twins(titles: Sequence[str], found: Mapping[str, int]) -> list[tuple[int, int]]:
    """Pair the columns that are used with later ones of the same title, which must equal them."""
    return [
        (i, j) for i in found.values() for j in range(i + 1, len(titles)) if titles[i] == titles[j]
    ]


def unlike_twins(title: str) -> InputError:
    return InputError(f"two columns have the title {title!r}, and they differ; rename one")


def _named(titles: Sequence[str], role: str, title: str) -> int:
    matches = [i for i, one in enumerate(titles) if one == title] or [
        i for i, one in enumerate(titles) if split_unit(one)[0] == split_unit(title)[0]
    ]
    if len(matches) != 1:
        raise InputError(
            f"columns gives {title!r} for {role}, and {len(matches) or 'none'} of the columns have "
            f"that name: they are {listed(titles)}"
        )
    return matches[0]


def listed(titles: Sequence[str]) -> str:
    return some((repr(title[:30]) for title in titles), 25)


def require(found: Mapping[str, int], titles: Sequence[str], *roles: str) -> None:
    if missing := [role for role in roles if role not in found]:
        raise InputError(
            f"no column is known to hold {' or '.join(missing)}: they are {listed(titles)}. Name "
            f"it, as in columns={{{missing[0]!r}: 'NAME'}}"
        )

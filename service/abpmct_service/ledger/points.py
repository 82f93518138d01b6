"""The list of finished state points across all jobs.

A point's state variables are one JSON document, so a new one needs no column. The order of the
list, and the index that serves it, follow from `abpmct.state_variables`.
"""

import hashlib
import json
import operator
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, exists, func, literal_column, select

from abpmct.results import labels
from abpmct.state_variables import STATE_VARIABLES, TRACER
from abpmct_api.arrays import from_json
from abpmct_api.schemas import Layout, PointInfo
from abpmct_service.ledger import queries
from abpmct_service.ledger.tables import DELIVERED, FINAL, OF_POINT, jobs, points, results, steps

INDEX = "points_by_state"
#: In a point's settings, a longer list is named by its length and a hash.
_LONG_LIST = 20


def _as_meant(values: np.ndarray) -> np.ndarray:
    """Round labels such as 0.30000000000000004, which the first release stored."""
    if values.dtype != float:
        return values
    meant = map(labels.as_meant, labels.range_as_meant(values.ravel().tolist()))
    return np.fromiter(meant, float).reshape(values.shape)


def variables_of(layout: Layout, sweep: Sequence[str]) -> Iterator[str]:
    """For each point of a job, the document of the coordinates that have one value there."""
    along = {
        name: (_as_meant(from_json(coord)), [sweep.index(dim) for dim in coord.dims])
        for name, coord in layout.coords.items()
        if set(coord.dims) <= set(sweep)
    }
    for at in np.ndindex(*(layout.coords[dim].shape[0] for dim in sweep)):
        point = {
            name: values.item(*(at[i] for i in axes)) for name, (values, axes) in along.items()
        }
        yield json.dumps(point, separators=(",", ":"), ensure_ascii=False)


def without_variables(spec: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    """The fields of a spec that all its points share, and that a result depends on."""

    def rest(section: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
        return {key: value for key, value in section.items() if prefix + key not in names}

    fields = rest({key: value for key, value in spec.items() if key != "name"})
    if host := fields.get("host"):
        species = {name: rest(one, f"{name}_") for name, one in (host.get("species") or {}).items()}
        fields["host"] = rest(host) | {"species": species or None}
    if tracer := fields.get(TRACER):
        fields[TRACER] = rest(tracer, f"{TRACER}_")
    return fields


def _brief(value: Any) -> Any:
    if isinstance(value, dict):
        brief = {key: _brief(item) for key, item in value.items()}
        return {key: item for key, item in brief.items() if item not in (None, {}, [])}
    if isinstance(value, list) and (len(value) > _LONG_LIST or len(repr(value)) > 1000):
        return f"{len(value)} values, hash {hashlib.sha256(repr(value).encode()).hexdigest()[:12]}"
    return value


def settings_of(layout: Layout, sweep: Sequence[str]) -> dict[str, Any]:
    """What tells a job's points from others at the same state variables."""
    names = [name for name, coord in layout.coords.items() if set(coord.dims) <= set(sweep)]
    fields = without_variables(json.loads(layout.attrs["spec"]), [*names, "kind"])
    return _brief(fields | {"numerics_version": layout.attrs["numerics_version"]})


def _sql(name: str, column: str) -> str:
    """The SQL for a state variable. An index serves only this very text, without parameters."""
    value = f"json_extract({column}, '$.{name}')"
    if (default := STATE_VARIABLES[name].default) is None:
        return value
    # A bath that was stored before this variable existed had its default.
    bath = f"{_sql('packing_fraction', column)} IS NOT NULL"
    return f"coalesce({value}, CASE WHEN {bath} THEN {default!r} END)"


def _value(name: str) -> ColumnElement[Any]:
    return literal_column(_sql(name, "points.variables"))


def keep_index(db: Connection) -> None:
    """Build the index anew if the table of state variables has changed."""
    order = ", ".join(_sql(name, "variables") for name in STATE_VARIABLES)
    wanted = f"CREATE INDEX {INDEX} ON points ({order}, job, point)"
    found = db.exec_driver_sql("SELECT sql FROM sqlite_master WHERE name = ?", (INDEX,)).scalar()
    if found != wanted:
        db.exec_driver_sql(f"DROP INDEX IF EXISTS {INDEX}")
        db.exec_driver_sql(wanted)


@dataclass(frozen=True)
class PointQuery:
    """The filters on the list of points. None leaves the end of a range open."""

    ranges: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    #: For variables whose values are names.
    names: Mapping[str, str] = field(default_factory=dict)
    #: By their dotted paths in `PointInfo.settings`.
    settings: Mapping[str, str | float] = field(default_factory=dict)
    calibrated: bool | None = None
    job: str | None = None
    kind: str | None = None
    state: str | None = None


def _holds(name: str, compare: Any, value: Any) -> ColumnElement[bool]:
    if name in STATE_VARIABLES:
        return compare(_value(name), value)
    # A species' name may hold quotes, for which a JSON path has no escape.
    each = func.json_each(points.c.variables).table_valued("key", "value")
    return exists().select_from(each).where(each.c.key == name, compare(each.c.value, value))


def _conditions(wanted: PointQuery) -> Iterator[ColumnElement[bool]]:
    for name, (low, high) in wanted.ranges.items():
        if low is not None:
            yield _holds(name, operator.ge, labels.as_meant(low) - labels.slack(low) * abs(low))
        if high is not None:
            yield _holds(name, operator.le, labels.as_meant(high) + labels.slack(high) * abs(high))
    for name, label in wanted.names.items():
        yield _holds(name, operator.eq, label)
    for path, value in wanted.settings.items():
        yield func.json_extract(jobs.c.settings, f"$.{path}") == value
    if wanted.calibrated is not None:
        yield func.json_type(jobs.c.settings, "$.calibration").is_not(None) == wanted.calibrated
    if wanted.kind is not None:
        yield jobs.c.kind == wanted.kind
    if wanted.state is not None:
        yield results.c.summary[("scalars", "state")].as_string() == wanted.state


def page(db: Connection, wanted: PointQuery, limit: int, offset: int) -> Iterator[PointInfo]:
    """Finished points in the order of their state variables, each once."""
    final = (steps.c.part == FINAL) & steps.c.state.in_(DELIVERED)
    # As a join, this would tempt SQLite to go through all steps and sort them.
    key = select(steps.c.key).where(OF_POINT, final).correlate(points).scalar_subquery()
    query = (
        select(jobs.c.id.label("job"), jobs.c.kind, jobs.c.settings, points.c.variables)
        .add_columns(results.c.summary, results.c.findings, results.c.versions)
        .select_from(points)
        .join(results, results.c.key == key)
        .join(jobs, jobs.c.number == points.c.job)
        .where(*_conditions(wanted))
        .order_by(*map(_value, STATE_VARIABLES), points.c.job, points.c.point)
    )
    if wanted.job is not None:
        query = query.where(points.c.job == queries.job(db, wanted.job).number)
    else:
        # One result can stand for several points, as a passive glass line does for every D_r.
        other = points.alias()
        same = [other.c.job == steps.c.job, other.c.point == steps.c.point]
        same.append(other.c.variables == points.c.variables)
        older = [steps.c.key == results.c.key, final, steps.c.job < points.c.job]
        its_point = exists().where(*same).correlate(steps, points)
        query = query.where(~exists().where(*older, its_point))
    return map(_info, db.execute(query.limit(limit).offset(offset)).mappings())


def _info(row: Mapping[Any, Any]) -> PointInfo:
    variables = json.loads(row["variables"])
    bath = "packing_fraction" in variables
    defaults = {name: one.default if bath else None for name, one in STATE_VARIABLES.items()}
    # A power law has one q among its variables, where the others have τ at several.
    q = [variables.pop("q")] if "q" in variables else None
    summary = {"q": q, "tau_tagged": None, "tau_collective": None} | row["summary"]
    found = row["findings"] or []
    about = {name: row[name] for name in ("job", "kind", "settings")} | {
        "state": summary["scalars"].pop("state", None),
        "warnings": [record["message"] for record in found],
        "findings": found,
        "abpmct_version": row["versions"]["abpmct"],
    }
    return PointInfo.model_validate(defaults | variables | summary | about)

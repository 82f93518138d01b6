"""Users and their tokens. Only a token's hash is kept."""

import hashlib
import json
import re
import secrets
import time
import unicodedata
from collections.abc import Mapping, Sequence

from sqlalchemy import Connection, Row, bindparam, insert, select, update

from abpmct_service.errors import Conflict, NotFound, Refused
from abpmct_service.ledger.tables import facts, tokens, users

#: The admin whom the first start creates.
OWNER = "owner"
#: Each is a setting of the service, and a column in which a user may have another value.
LIMITS = ("max_queued_tasks", "max_running_tasks", "max_requests_per_second")

_HOLDER = (
    select(users).join(tokens).where(tokens.c.hash == bindparam("hash"), tokens.c.revoked.is_(None))
)
_CHARGE = (
    update(users)
    .where(users.c.name == bindparam("user"))
    .values(seconds=users.c.seconds + bindparam("more"))
)


def _hash(token: str) -> str:
    # A token is 256 random bits, so it needs no salt and no slow hash.
    return hashlib.sha256(token.encode()).hexdigest()


def find_user(db: Connection, name: str) -> Row | None:
    return db.execute(select(users).where(users.c.name == name)).first()


def _namesake(db: Connection, name: str) -> str | None:
    """The user whose name is this one but for its case, or for how Unicode writes its letters."""

    def folded(text: str) -> str:
        return unicodedata.normalize("NFKC", text).casefold()

    return next((one.name for one in all_users(db) if folded(one.name) == folded(name)), None)


def user(db: Connection, name: str) -> Row:
    if (found := find_user(db, name)) is None:
        alike = _namesake(db, name)
        hint = f"did you mean {alike}?" if alike else "`abpmct user add` creates one"
        raise NotFound(f"there is no user {name!r:.80}; {hint}")
    return found


def admins(db: Connection) -> list[str]:
    """The names of the admins who are not disabled."""
    return [one.name for one in all_users(db) if one.admin and not one.disabled]


def change_user(db: Connection, name: str, **columns: object) -> None:
    """Change a user's columns, unless that leaves the service without an admin."""
    if (columns.get("disabled") or not columns.get("admin", True)) and admins(db) == [name]:
        raise Conflict(
            f"{name} is the only admin; first add another with `abpmct user add NAME --admin`"
        )
    db.execute(update(users).where(users.c.name == user(db, name).name).values(columns))


def record_limits(db: Connection, limits: Mapping[str, float]) -> None:
    """Keep the service's limits for the commands, which do not have its environment."""
    db.execute(
        insert(facts).prefix_with("OR REPLACE"), {"name": "limits", "value": json.dumps(limits)}
    )


def recorded_limits(db: Connection) -> dict[str, float]:
    """The limits with which the service last started. An earlier release recorded none."""
    return json.loads(db.scalar(select(facts.c.value).where(facts.c.name == "limits")) or "{}")


def add_user(db: Connection, name: str, admin: bool = False) -> None:
    if not re.fullmatch(r"[^\W\d][\w.@-]{0,63}", name):
        raise Refused(f"{name!r:.80} is no user name: a letter, then letters, digits, . _ - @")
    if taken := name if find_user(db, name) else _namesake(db, name):
        rule = "" if taken == name else ", and names must differ by more than case"
        raise Conflict(f"{taken} exists{rule}; `abpmct token new {taken}` makes another token")
    db.execute(insert(users).values(name=name, admin=admin))


def all_users(db: Connection) -> Sequence[Row]:
    return db.execute(select(users).order_by(users.c.name)).all()


def new_token(db: Connection, name: str) -> str:
    user(db, name)
    token = f"abpmct_{secrets.token_hex(32)}"
    db.execute(insert(tokens).values(user=name, hash=_hash(token), created=time.time()))
    return token


def all_tokens(db: Connection) -> Sequence[Row]:
    return db.execute(select(tokens).order_by(tokens.c.id)).all()


def revoke(db: Connection, which: str) -> int:
    """Revoke a token by its number or its text, or all tokens of a user. Gives their count."""
    if re.fullmatch(r"[0-9]{1,9}", which):
        chosen = tokens.c.id == int(which)
    else:
        chosen = (tokens.c.user == which) | (tokens.c.hash == _hash(which))
    valid = update(tokens).where(chosen, tokens.c.revoked.is_(None))
    if not (count := db.execute(valid.values(revoked=time.time())).rowcount):
        raise NotFound("no valid token matches; `abpmct token list` shows them")
    return count


def holder(db: Connection, token: str) -> Row | None:
    return db.execute(_HOLDER, {"hash": _hash(token)}).first()


def charge(db: Connection, seconds: Mapping[str, float]) -> None:
    """Add to the workers' time that these users have had."""
    for name, more in seconds.items():
        db.execute(_CHARGE, {"user": name, "more": more})

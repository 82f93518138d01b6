"""Users and their tokens. Only a token's hash is kept."""

import hashlib
import re
import secrets
import time
from collections.abc import Mapping, Sequence

from sqlalchemy import Connection, Row, bindparam, insert, select, update

from abpmct_service.errors import Conflict, NotFound, Refused
from abpmct_service.ledger.tables import tokens, users

#: The admin whom the first start creates.
OWNER = "owner"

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


def user(db: Connection, name: str) -> Row:
    if (found := find_user(db, name)) is None:
        raise NotFound(f"there is no user {name!r:.80}; `abpmct user add` creates one")
    return found


def change_user(db: Connection, name: str, **columns: object) -> None:
    db.execute(update(users).where(users.c.name == user(db, name).name).values(columns))


def add_user(db: Connection, name: str, admin: bool = False) -> None:
    if not re.fullmatch(r"[^\W\d][\w.@-]{0,63}", name):
        raise Refused(f"{name!r:.80} is no user name: a letter, then letters, digits, . _ - @")
    if find_user(db, name):
        raise Conflict(f"{name} exists; `abpmct token new {name}` makes another token")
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

"""What a long computation may call: to report progress, to be cancelled, and to be resumed."""

import threading
from collections.abc import Callable, MutableMapping
from dataclasses import dataclass, field
from typing import Any, Protocol

#: Set while this process compiles, which takes a while and reports no progress.
compiling = threading.Event()


class SharedCache(Protocol):
    """Bytes by their keys, as in a `dict`. It may forget any of them at any time."""

    def get(self, key: str, /) -> bytes | None: ...

    def __setitem__(self, key: str, value: bytes, /) -> None: ...


@dataclass
class Context:
    """What a running task may ask of whoever runs it. The defaults suit a plain function call."""

    #: Takes the fraction done, at least once a second. It raises to cancel the task.
    progress: Callable[[float], None] = lambda fraction: None
    #: Whether it is time for `save_checkpoint`.
    checkpoint_due: Callable[[], bool] = lambda: False
    save_checkpoint: Callable[[bytes], None] = lambda state: None
    #: The last checkpoint of an earlier attempt at this task.
    load_checkpoint: Callable[[], bytes | None] = lambda: None
    #: Outlives the task, for work that the next one can share. It never changes a result.
    memo: MutableMapping[str, Any] = field(default_factory=dict)
    #: Like `memo`, but shared by the tasks of all workers. A key is a hash, in hexadecimal digits.
    shared: SharedCache = field(default_factory=dict[str, bytes])

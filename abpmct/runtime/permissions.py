"""Whether a folder or a file is safe to load code from."""

import os
import stat
import sys
from pathlib import Path


def other_writers(path: Path, about: os.stat_result) -> str | None:
    """A sentence that says who else can write to `path`, whose status is `about`, if anybody can.

    Root and the owner of the installed package do not count, as they can change its source too.
    """
    if sys.platform == "win32":
        return None
    if about.st_uid not in (os.geteuid(), 0, os.stat(__file__).st_uid):
        return f"{path} belongs to another user"
    if about.st_mode & stat.S_IWOTH:
        return f"anybody can write to {path}"
    if about.st_mode & stat.S_IWGRP and (not _private_group(about) or _has_access_list(path)):
        return f"its group can write to {path}"
    return None


def _private_group(about: os.stat_result) -> bool:
    """Whether the group is the owner's alone, as on systems where the umask is 002."""
    import grp
    import pwd

    try:
        owner, group = pwd.getpwuid(about.st_uid), grp.getgrgid(about.st_gid)
    except KeyError:
        return False
    named_alike = (group.gr_name, group.gr_gid) == (owner.pw_name, owner.pw_gid)
    return named_alike and set(group.gr_mem) <= {owner.pw_name}


def _has_access_list(path: Path) -> bool:
    """With an access control list, the group's bits stand for all whom the list names."""
    try:
        return "system.posix_acl_access" in os.listxattr(path)
    except (OSError, AttributeError):  # The file system or the platform has no such lists.
        return False

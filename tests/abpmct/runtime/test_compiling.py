"""The compile cache, on a small package of its own in processes of their own."""

import colorsys
import inspect
import json
import os
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import abpmct
from abpmct.runtime import compiling

FILES = {
    "__init__.py": "",
    "constants.py": "FACTOR = 2",
    "inner.py": """
from abpmct.runtime.compiling import jit
from small.constants import FACTOR

@jit
def scaled(x):
    return FACTOR * x

@jit
def negated(x):
    return -x
""",
    "outer.py": """
from abpmct.runtime.compiling import jit
from small import inner

@jit
def direct(x):
    return inner.scaled(x) + 1

def given(function):
    @jit
    def closure(x):
        return function(x) + 1
    return closure
""",
}
# The rest of abpmct would take most of the time to import.
SCRIPT = f"""
import json, sys, types
sys.modules["abpmct"] = types.ModuleType("abpmct")
sys.modules["abpmct"].__path__ = {list(abpmct.__path__)}
from small import inner, outer
functions = outer.direct, outer.given(inner.scaled), outer.given(inner.negated)
values = [function(10) for function in functions]
print(json.dumps([values, sum(bool(function.stats.cache_hits) for function in functions)]))
"""
FULL_QUOTA = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
RIGHT = [21, 21, -9]


@pytest.fixture
def run(tmp_path):
    """Gives the functions' values, and how many of the three came from the cache."""
    for folder in ("small", "temporary"):
        (tmp_path / folder).mkdir()
    for name, text in FILES.items():
        (tmp_path / "small" / name).write_text(text)

    def run(before="", **variables):
        own = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "TMPDIR": str(tmp_path / "temporary")}
        command = [sys.executable, "-B", "-c", before + SCRIPT]
        env = os.environ | own | variables
        return tuple(json.loads(subprocess.check_output(command, cwd=tmp_path, env=env)))

    return run


def test_code_is_reused_until_a_file_changes_that_it_depends_on(run, tmp_path):
    assert run() == (RIGHT, 0)
    (tmp_path / "small" / "unrelated.py").write_text("")
    assert run() == (RIGHT, 3)
    files = set(tmp_path.rglob("*.nbc"))
    (tmp_path / "small" / "constants.py").write_text("FACTOR = 3")
    assert run() == ([31, 31, -9], 0)
    assert set(tmp_path.rglob("*.nbc")) == files


def test_another_processor_and_damaged_files_spoil_nothing(run, tmp_path):
    run()
    assert run(NUMBA_CPU_NAME="generic") == (RIGHT, 0)
    assert len(list((tmp_path / "cache").iterdir())) == 2
    for file in tmp_path.rglob("*direct*.nbc"):
        file.write_bytes(file.read_bytes()[:-100])
    assert run() == (RIGHT, 2)


def test_a_full_quota_costs_only_time(run, tmp_path):
    assert run(FULL_QUOTA) == (RIGHT, 0)
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_the_last_resort_is_a_temporary_folder_that_nobody_else_can_write(run, tmp_path):
    (tmp_path / "cache").touch()
    run()
    assert run() == (RIGHT, 3)
    (own,) = (tmp_path / "temporary").iterdir()
    own.chmod(0o777)
    assert run() == (RIGHT, 0)


@pytest.fixture
def loads(tmp_path, monkeypatch):
    """Tells whether a function comes from the cache, where it has been saved under umask 0."""
    monkeypatch.setattr(compiling, "cache_folders", lambda: [tmp_path / "cache"])

    def loads():
        function = compiling.jit(colorsys.rgb_to_yiq)
        assert function(0.0, 0.0, 0.0) == (0, 0, 0)
        return bool(function.stats.cache_hits)

    before = os.umask(0)
    try:
        assert not loads()
    finally:
        os.umask(before)
    assert loads()
    return loads


@pytest.mark.parametrize("pattern", ["cache", "cache/*", "cache/*/*.nbc"])
def test_code_that_anybody_can_write_is_not_loaded(loads, tmp_path, caplog, pattern):
    (path,) = tmp_path.glob(pattern)
    path.chmod(0o757)
    assert not loads()
    assert f"anybody can write to {path}" in caplog.text


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder away")
def test_only_a_private_group_may_write_and_no_stranger_may_own(loads, tmp_path, caplog):
    (folder := tmp_path / "cache").chmod(0o775)
    assert loads()
    os.chown(folder, 0, 54321)
    assert not loads()
    folder.chmod(0o755)
    assert loads()
    os.chown(folder, 54321, 0)
    assert not loads()
    assert "its group can write" in caplog.text
    assert "belongs to another user" in caplog.text


@pytest.mark.skipif(os.geteuid() != 0, reason="the folder must be root's")
def test_code_that_root_has_installed_is_loaded_by_others(loads, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 54321)
    assert loads()


@pytest.mark.long
def test_the_library_solves_and_simulates_where_it_can_write_nothing(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(abpmct.__file__).parent, tmp_path / "abpmct", ignore=ignored)
    # Modes do not stop root, but a file in a folder's place does.
    for module in tmp_path.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    script = f"""{FULL_QUOTA}
import abpmct
assert abpmct.__file__.startswith({str(tmp_path)!r})
host, numerics = {{"packing_fraction": 0.5}}, dict(equilibration=0.1, preparation=0.1, duration=0.2)
small = dict(particles={{"count": 100}}, t_max=0.1, seeds=1, numerics=numerics)
for result in abpmct.solve(host=host, q=7.5), abpmct.simulate(host=host, q=7.5, **small):
    assert 0 < result.tau_tagged.item() < 0.1
"""
    kept = os.environ.keys() - {"NUMBA_CACHE_DIR", "XDG_CACHE_HOME"}
    env = {name: os.environ[name] for name in kept} | {"HOME": os.devnull, "TMPDIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=env, check=True)


def test_the_private_parts_of_numba_are_still_as_they_are_used():
    """If this fails after an upgrade of numba, `compiling.py` must be adapted to it."""

    def parameters(function):
        return list(inspect.signature(function).parameters)[1:]

    dispatcher = numba.njit(lambda x: x + 1)
    assert type(dispatcher._cache) is compiling.NullCache
    assert parameters(compiling.NullCache.load_overload) == ["sig", "target_context"]
    assert parameters(compiling.NullCache.save_overload) == ["sig", "cres"]

    dispatcher(1)
    (result,) = dispatcher.overloads.values()
    stored = pickle.loads(compiling.dumps(result._reduce()))
    assert compiling.CompileResult._rebuild(dispatcher.targetctx, *stored).entry_point(1) == 2
    assert result.library.has_dynamic_globals is False
    assert [type(one) for one in result.codegen.magic_tuple()] == [str, str, str]


def test_numba_still_counts_zero_bits_and_can_do_without_its_runtime():
    zeros = numba.njit(lambda x: (compiling.leading_zeros(x), compiling.trailing_zeros(x)))
    assert zeros(np.uint64(40)) == (58, 3)
    with pytest.raises(Exception, match="NRT required"):
        compiling.inlined(lambda count: np.empty(count).size)(3)


def test_no_other_module_imports_private_parts_of_numba():
    public = {"numba", "numba.extending"}
    for path in Path(abpmct.__file__).parent.rglob("*.py"):
        imported = set(re.findall(r"^\s*(?:from|import) (numba\S*)", path.read_text(), re.M))
        assert imported <= public or path == Path(compiling.__file__), path

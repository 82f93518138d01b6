"""The first release beside this checkout, for timing the same call in both."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from functools import cache
from pathlib import Path

COMMIT = "1ed5b5d"
ROOT = Path(__file__).parents[2]
_SERVE = """
import json, sys, warnings, abpmct
warnings.simplefilter("ignore")
for line in sys.stdin:
    answer = None
    exec(line)
    print(json.dumps(answer), flush=True)
"""


@cache
def environment():
    """In which Python imports the release, with this checkout's libraries."""
    folder = Path(sys.prefix, f"abpmct-{COMMIT}")
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
        folder.mkdir()
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    paths = [folder / part for part in ("", "api", "workers", "service")]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))}


@contextmanager
def interpreter(released):
    """Yields a function that runs one line in a process of its own, and gives its `answer`."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command, env = [sys.executable, "-P", "-c", _SERVE], environment() if released else None
    with subprocess.Popen(command, env=env, **pipes) as process:

        def run(line):
            print(line, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield run

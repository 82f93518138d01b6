"""Prints pip constraints that hold each dependency at the lowest version that it declares."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path(sys.argv[1]).read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
for needed in project["dependencies"] + extras["s3"] + extras["slurm"]:
    name, _, lowest = needed.partition(",")[0].partition(">=")
    if not lowest:
        sys.exit(f"{needed} has no lower bound")
    print(f"{name}=={lowest}")

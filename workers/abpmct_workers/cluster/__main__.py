"""What a batch job runs: `abpmct worker`, without the time that the whole command takes to load."""

import argparse
import sys
from pathlib import Path

from abpmct_workers.cluster.nodes import run_workers
from abpmct_workers.cluster.settings import ClusterError

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scheduler")
    parser.add_argument("--tls-dir", type=Path, required=True)
    parser.add_argument("--processes", type=int)
    parser.add_argument("--name")
    parser.add_argument("--interface")
    parser.add_argument("--patience", type=float)
    arguments = parser.parse_args()
    try:
        sys.exit(0 if run_workers(**vars(arguments)) else 1)
    except ClusterError as error:
        sys.exit(f"Error: {error}")

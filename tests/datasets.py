"""Where the public data sets are, for tests marked `datasets` and for benchmarks."""

import csv
import os
from pathlib import Path

ROOT = Path(os.environ.get("TREECAST_DATA", "../shared/data"))
PACE = ROOT / "pace2018"
ZOO = ROOT / "topology-zoo"


def pace_bounds():
    """The known (lower, upper) bounds on the optimum of each PACE instance, by path."""
    with (PACE / "optima.csv").open() as file:
        rows = list(csv.DictReader(file))
    return {PACE / row["file"]: (int(row["lower"]), int(row["upper"])) for row in rows}

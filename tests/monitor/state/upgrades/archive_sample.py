"""An archive that a released Edgetide wrote, with the events that it was made from and the alerts that they gave.

When a format of archives is released, make its sample once, with that release's command, and never again:

    python -m tests.monitor.state.upgrades.archive_sample path/to/bin/edgetide tests/monitor/state/upgrades/archive-N
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from tests.streams import calls

FLAGS = "--no-auto", "--directed", "--weight", "ms", "--unit", "ms", "--type", "port", "--failed", "failed"
WINDOWS, SLOW = 30, range(26, 28)


def make(command, destination):
    with tempfile.TemporaryDirectory() as scratch:
        events = pd.DataFrame(calls(WINDOWS, slow={"db": SLOW})).sort_values("ts").round({"ts": 0, "ms": 0})
        events.to_csv(Path(scratch, "calls.csv"), index=False)
        outputs = "--archive", "archive", "--alerts", "alerts.jsonl"
        subprocess.run([command, "replay", "calls.csv", *FLAGS, "--warmup", "20", *outputs], cwd=scratch, check=True)
        shutil.rmtree(Path(scratch, "archive/default/_states"))  # later versions need not read these
        shutil.make_archive(str(destination), "zip", scratch)


if __name__ == "__main__":
    make(sys.argv[1], Path(sys.argv[2]).absolute())

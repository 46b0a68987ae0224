"""An archive that a released Edgetide wrote can still be read, judged and added to."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from edgetide.monitor.archive import layout
from edgetide.monitor.archive.reading import Archive
from tests.monitor.state.upgrades.archive_sample import FLAGS, SLOW, WINDOWS
from tests.streams import HOUR, label, read_lines


@pytest.mark.parametrize("number", range(1, layout.FORMAT + 1))
def test_a_released_archive_stays_usable(number, edgetide, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name(f"archive-{number}.zip"), tmp_path)
    path, events = tmp_path / "archive", pd.read_csv(tmp_path / "calls.csv")
    windows = list(Archive.among([path]).windows())
    assert sum(each.window.events for each in windows) == len(events)
    sent = [(each["id"], each["summary"]) for each in read_lines(tmp_path / "alerts.jsonl")]
    assert [(alert.id, alert.summary) for each in windows for alert in each.alerts] == sent != []

    edgetide("replay", path, "--alerts", tmp_path / "again.jsonl")
    page = read_lines(tmp_path / "again.jsonl")[0]
    assert (page["window_start"], page["vertices"][0]["id"]) == (label(SLOW[0]), "db")

    events.assign(ts=events.ts + (WINDOWS + 1) * HOUR).to_csv(tmp_path / "later.csv", index=False)
    edgetide("replay", tmp_path / "later.csv", *FLAGS, "--warmup", 20, "--archive", path)
    sums = pd.read_parquet(path)[["events", "weight", "failures"]].sum().tolist()
    assert sums == [2 * len(events), 2 * events.ms.sum(), 2 * events.failed.sum()]

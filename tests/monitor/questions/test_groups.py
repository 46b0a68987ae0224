import numpy as np
import pandas as pd
import pytest

from edgetide.monitor import Settings
from edgetide.monitor.archive.reading import Archive
from edgetide.monitor.questions.groups import groups_in_archive
from tests.streams import detect

pytestmark = pytest.mark.filterwarnings("ignore:nothing was judged")
GROUPS = {f"p{k}": "abc"[k % 3] for k in range(11)}  # p11 is in none
ZONE, START = "Europe/Paris", pd.Timestamp("2024-03-24", tz="Europe/Paris").timestamp()  # the clocks change in a week
FIGURES = ["events", "edges", "formed", "dissolved"]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    src, dst = np.char.add("p", rng.integers(12, size=(2, 2500)).astype(str))
    return pd.DataFrame({"ts": (START + rng.uniform(0, 9 * 86400 - 3600, 2500)).round(), "src": src, "dst": dst})


@pytest.mark.parametrize("directed", [False, True])
def test_the_table_has_the_true_figures_and_adds_up_to_the_windows(frame, directed):
    result = detect(frame, Settings(window="6h", timezone=ZONE, groups=GROUPS, directed=directed, min_weight=2))
    table, windows = result.table("groups").to_pandas(), result.table("windows").to_pandas().set_index("time")
    windows["events"] -= windows.self_loops
    pd.testing.assert_frame_equal(table.groupby("time")[FIGURES].sum(min_count=1), windows[FIGURES], check_dtype=False)
    start, end = (each.timestamp() for each in windows.index[5:7])
    own = frame[(frame.ts >= start) & (frame.ts < end) & (frame.src != frame.dst)]
    edges = pd.Series([ends if directed else tuple(sorted(ends)) for ends in zip(own.src, own.dst, strict=True)])
    counts = edges.value_counts()
    present = pd.Series([GROUPS.get(each, "(none)") for each in set().union(*counts[counts >= 2].index)])
    rows = table[table.time == windows.index[5]]
    assert len(rows) == (16 if directed else 10)
    for row in rows.itertuples():
        wanted = {(row.group, row.other_group), (row.group, row.other_group)[:: 1 if directed else -1]}
        true = counts[[tuple(GROUPS.get(end, "(none)") for end in edge) in wanted for edge in counts.index]]
        assert (row.events, row.edges, row.present) == (true.sum(), (true >= 2).sum(), (present == row.group).sum())


def test_an_archive_gives_the_same_table_with_the_week_before_by_the_clock(edgetide, tmp_path, frame):
    frame.to_csv(tmp_path / "contacts.csv", index=False)
    flags = "--window", "6h", "--timezone", ZONE, "--no-auto", "--archive", tmp_path / "archive"
    edgetide("replay", tmp_path / "contacts.csv", *flags, status=2)
    settings = Settings(window="6h", timezone=ZONE, groups=GROUPS)
    whole, since = detect(frame, settings).table("groups").to_pandas(), pd.Timestamp("2024-04-01", tz=ZONE)
    archive = Archive.among([tmp_path / "archive"])
    last = groups_in_archive(archive, settings, since.timestamp(), np.inf).to_pandas()
    pd.testing.assert_frame_equal(last, whole[whole.time >= since].reset_index(drop=True), check_dtype=False)
    assert last.events_week_earlier.tolist() == whole[whole.time.dt.day == 25].events.tolist()
    assert whole[whole.time.dt.day == 25].events_week_earlier.isna().all()
    assert not len(groups_in_archive(archive, settings, 0, 1))

"""By default, a replay takes the advice that `inspect` prints, for the settings that are not given."""

import io
import json
import shlex
from datetime import UTC

import numpy as np
import pytest

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.files.reader import read_frame
from edgetide.core.errors import InputWarning
from edgetide.monitor import Settings, detect
from edgetide.monitor.offline.advice import advise

pytestmark = pytest.mark.advised
RNG = np.random.default_rng(5)
FRAME = {
    "ts": 1_700_000_040 + 60 * np.repeat(np.arange(6), 4),
    "src": ["web", "web", "api", "api"] * 6,
    "dst": ["api", "cache", "db", "cache"] * 6,
    "calls": RNG.integers(1, 9, 24),
    "duration_ms": RNG.integers(5, 900, 24),
    "port": RNG.choice([80, 5432, 6379], 24),
}
CSV = "".join(",".join(map(str, row)) + "\n" for row in [FRAME, *zip(*FRAME.values(), strict=True)])
ADVICE = {"window": "1m", "grace": "1m", "directed": True, "count": "calls", "weight": "duration_ms", "unit": "ms"}
ADVICE |= {"type": "port"}
FLAGS = "--window 1m --grace 1m --directed --count calls --weight duration_ms --unit ms --type port"


@pytest.fixture
def file(tmp_path):
    (tmp_path / "in.csv").write_text(CSV)
    return tmp_path / "in.csv"


def test_inspect_and_auto_agree(edgetide, file, tmp_path):
    printed = edgetide("inspect", file, "--json", tmp_path / "out")
    found = json.loads((tmp_path / "out").read_text())
    assert (found["suggested"], found["events"], found["weight"]) == (ADVICE, 24, 24)
    assert set(found["reasons"]) == {*ADVICE, "season", "failed", "timezone"}
    assert all(reason in printed for reason in found["reasons"].values())
    command = next(line for line in printed.splitlines() if line.startswith("edgetide replay"))
    assert command.endswith(FLAGS)
    edgetide(*shlex.split(command)[1:], "--windows", tmp_path / "advised", status=2)
    assert f"Chose {FLAGS}. " in edgetide("replay", file, "--windows", tmp_path / "auto", status=2)
    assert (tmp_path / "auto").read_text() == (tmp_path / "advised").read_text() != ""


def test_given_settings_stand_and_standard_input_is_read_once(edgetide, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CSV.encode())))
    printed = edgetide("replay", "-", "--window", "2m", "--no-directed", "--weight", "port", status=2)
    assert "Chose --grace 1m --count calls. " in printed
    assert "of 2m" in printed


def test_a_piece_of_advice_or_all_of_it_can_be_refused(edgetide, file):
    printed = edgetide("replay", file, "--weight", "", "--type", "", "--season", "none", status=2)
    assert "Chose --window 1m --grace 1m --directed --count calls. " in printed
    printed = edgetide("replay", file, "--no-auto", status=2)
    assert ("Chose" in printed, "Nothing was judged" in printed) == (False, True)


def test_a_long_input_is_sampled_for_its_columns_and_counted_whole_for_its_season():
    rng, rows_read = np.random.default_rng(0), []
    times = np.repeat(3600.0 * np.arange(24 * 8), 50 + 200 * (np.arange(24 * 8) % 24 > 12))
    frame = {"ts": times, "src": rng.integers(9, size=len(times)), "dst": rng.integers(9, size=len(times))}
    frame["bytes"] = rng.integers(1, 900, len(times))

    def read(options, summary):
        for start in range(0, len(times), 1000):
            rows_read.append(1000)
            yield from read_frame(
                {key: each[start : start + 1000] for key, each in frame.items()}, options, UTC, summary
            )

    advice = advise(read, InputOptions(), Settings(), most_rows=2000)
    assert [advice.suggested[name] for name in ("window", "season", "weight")] == ["1h", "1d", "bytes"]
    assert sum(rows_read) < 1.3 * len(times)


def test_evaluate_takes_the_advice(edgetide, file, tmp_path):
    (tmp_path / "known.csv").write_text("start,end,label\n1700000100,1700000160,slow\n")
    assert f"Chose {FLAGS}. " in edgetide("evaluate", file, "--incidents", tmp_path / "known.csv", status=2)


def test_a_log_format_names_its_own_weight(edgetide, tmp_path):
    rows = "".join(f"{1_700_000_000 + k}\ta\tb\t{k}.5\t{k or '-'}\n" for k in range(9))
    (tmp_path / "conn.log").write_text("#fields\tts\tid.orig_h\tid.resp_h\tduration\torig_bytes\n" + rows)
    assert "--directed --weight orig_bytes --unit bytes\n" in edgetide("inspect", tmp_path / "conn.log")


def test_detect_takes_the_advice_and_converts_a_rate_for_its_window():
    with pytest.warns(InputWarning, match="nothing was judged"):
        result = detect(FRAME, Settings(false_alarms="1/day"))
    assert "it chose window='1m'" in repr(result)
    assert (result.advised, sum(window.events for window in result.windows)) == (ADVICE, FRAME["calls"].sum())
    assert result._monitored.network.settings.false_alarms == pytest.approx(1 / 1440)

import csv
import json

import pandas as pd
import pytest

from tests.streams import at, calls


@pytest.fixture(scope="module")
def frame():
    return pd.DataFrame(calls(12, more=[(4, "=cmd()", "cart", 80, False)])).round(3)


def asked(edgetide, folder, source, *flags):
    printed = edgetide("partners", source, "--vertex", "cart", *flags, "--json", folder / "partners.json")
    return json.loads((folder / "partners.json").read_text()), printed


@pytest.mark.parametrize("is_archived", [False, True])
def test_every_partner_is_listed_with_its_true_figures(edgetide, tmp_path, frame, is_archived):
    frame.to_csv(source := tmp_path / "calls.csv", index=False)
    flags = "--weight", "ms", "--unit", "ms", "--directed"
    if is_archived:
        edgetide("replay", source, *flags, "--archive", tmp_path / "archive", status=2)
        source, flags = tmp_path / "archive", ()
    during = "--during", f"{at(3, 0)}..{at(7, 0)}"
    found, _ = asked(edgetide, tmp_path, source, *flags, *during, "--csv", tmp_path / "partners.csv")
    own = frame[frame.ts.between(at(3, 0), at(7, 0)) & ((frame.src == "cart") | (frame.dst == "cart"))]
    true = own.groupby(own.src.where(own.src != "cart", own.dst))
    assert (found["caveats"], {each["id"] for each in found["partners"]}) == ([], set(true.groups))
    for each in found["partners"]:
        rows = true.get_group(each["id"])
        assert (each["events"], each["sent"]) == (len(rows), (rows.src == "cart").sum())
        assert each["seconds"] == pytest.approx(rows.ms.sum() / 1000)
        times = [pd.Timestamp(each[name]).timestamp() for name in ("first", "last")]
        assert times == pytest.approx([rows.ts.min(), rows.ts.max()], abs=1e-3, rel=0)
    saved = list(csv.DictReader((tmp_path / "partners.csv").read_text("utf-8-sig").splitlines()))
    assert (len(saved), saved[-1]["id"]) == (4, "'=cmd()")
    asked(edgetide, tmp_path, source, *flags, "--csv", tmp_path / "partners.csv")  # its own outputs may be replaced


def test_what_could_make_the_list_incomplete_is_said(edgetide, tmp_path, frame):
    frame[~frame.ts.between(at(9, 0), at(11, 0))].to_csv(tmp_path / "calls.csv", index=False)
    edgetide("replay", tmp_path / "calls.csv", "--archive", tmp_path / "archive", status=2)
    found, printed = asked(
        edgetide, tmp_path, tmp_path / "archive", "--during", f"{at(5)}..{at(20)}", "--event-length", "20s"
    )
    assert [each.split()[1] for each in found["caveats"]] == ["data", "range", "feed"]
    assert found["partners"][0]["seconds"] == 20 * found["partners"][0]["events"]
    assert "cart had 3 partners" in printed
    assert "Check the id" in edgetide("partners", tmp_path / "archive", "--vertex", "kart")


def test_a_vertex_is_found_in_an_archive_that_spells_it_otherwise(edgetide, tmp_path):
    rows = "".join(f"{1704067200 + 3600 * hour},AA-BB-CC-00-11-22,printer\n" for hour in range(3))
    (tmp_path / "edges.csv").write_text(f"ts,src,dst\n{rows}")
    edgetide("replay", tmp_path / "edges.csv", "--window", "1h", "--archive", tmp_path / "archive", status=2)
    assert "printer" in edgetide("partners", tmp_path / "archive", "--vertex", "aa:bb:cc:00:11:22")

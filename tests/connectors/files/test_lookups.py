"""Files of names and groups, as users write and export them."""

import gzip

import pytest

from edgetide.connectors.files.lookups import read_lookup
from edgetide.core.errors import InputWarning, UsageError

GROUPS = {
    "n1": "staff",
    "n2": "east",
    "n3": "east",
    "n4": "east",
    "n5": "west",
    "n6": "west",
    "n7": "west",
    "n8": "west",
}
GROUPS |= {"n9": "west"}
ROWS = "".join(f"{vertex},{group}\n" for vertex, group in GROUPS.items())
NUMBERED = "".join(f"{k},{row}\n" for k, row in enumerate(ROWS.split()))
FORMS = {
    "a lone group first": ROWS,
    "usual header": "user,team\n" + ROWS,
    "unusual header": "Mitarbeiter,Abteilung\n" + ROWS,
    "title": "Staff list,\nid,group\n" + ROWS,
    "pandas index": ",id,group\n" + NUMBERED,
    "title and index": "Staff list,,\n,id,group\n" + NUMBERED,
    "id last": "group,id\n" + "".join(f"{group},{vertex}\n" for vertex, group in GROUPS.items()),
    "R row names": '"id" "group"\n' + NUMBERED.replace(",", " "),
    "a third column": ROWS.replace(",", " ").replace("\n", " F\n"),
    "utf-16": ROWS.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(ROWS.encode()),
}


@pytest.fixture
def lookup(tmp_path):
    def lookup(content, **options):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_lookup(tmp_path / "file", **options)

    return lookup


@pytest.mark.parametrize("form", FORMS)
def test_groups(lookup, form):
    assert lookup(FORMS[form]) == GROUPS


@pytest.mark.parametrize(
    "content",
    [
        "id;name\na;Till 1, hall\nb;Till 2, yard\n",
        'a,"Till 1, hall"\nb,"Till 2, yard"\n',
        "id,name\na,Till 1, hall\nb,Till 2, yard\n",
        'a "Till 1, hall"\nb "Till 2, yard"\n',
    ],
)
def test_names_may_hold_a_delimiter(lookup, content):
    assert lookup(content, has_phrases=True) == {"a": "Till 1, hall", "b": "Till 2, yard"}


def test_a_name_runs_to_the_end_of_its_line(lookup):
    assert lookup("a loading bay\nb front desk\n", has_phrases=True) == {"a": "loading bay", "b": "front desk"}


def test_a_vertex_with_several_values_is_warned_of(lookup):
    with pytest.warns(InputWarning, match="'east' has several values"):
        lookup("east,n1\neast,n2\n")


@pytest.mark.parametrize(("header", "row"), [("", "u{0},h{1},{2}\n"), ("ts,src,dst\n", "{2},u{0},h{1}\n")])
def test_a_file_of_events_is_refused(lookup, header, row):
    with pytest.raises(UsageError, match="a file of events"):
        lookup(header + "".join(row.format(k % 4, k % 3, k) for k in range(20)))


def test_a_code_page_is_given_or_refused(lookup):
    for written in ("cp1251", "utf-16-le"):
        with pytest.raises(UsageError, match=r"not UTF-8 text.*--encoding"):
            lookup("a,Склад\n".encode(written))
    assert lookup("a,Склад\n".encode("utf-16-le"), encoding="utf-16-le") == {"a": "Склад"}
    for written in ("cp1251", "utf-8", "utf-16"):
        assert lookup("a,Склад\n".encode(written), encoding="cp1251") == {"a": "Склад"}

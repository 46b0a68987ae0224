"""Every form in which users have their files must give the events of the clean one."""

import bz2
import gzip
import io
import json
import lzma
import re
import shlex
import tarfile
import zipfile
from datetime import UTC, datetime
from unittest.mock import patch
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.rows import ReadSummary
from edgetide.connectors.files import ordering, reader
from edgetide.connectors.files.reader import read_files
from edgetide.connectors.text import delimited
from edgetide.connectors.text import lines as text
from edgetide.core.errors import UsageError
from edgetide.core.graph.events import Events
from tests.streams import rows_of

IDS = ["007", "7", "NA", "Zoë", "null", "1e5"]
ROWS = [(1_704_067_200.0 + 43_260 * k, IDS[k % 6], IDS[(k * k + 1) % 6]) for k in range(40)]


def table(time=int, delimiter=",", header=("ts", "src", "dst"), rows=ROWS, cell="{}", end="\n"):
    lines = [header, *((time(t), src, dst) for t, src, dst in rows)]
    return "".join(delimiter.join(map(cell.format, line)) + end for line in lines if line)


def spelled(pattern, zone=UTC):
    return lambda time: datetime.fromtimestamp(time, zone).strftime(pattern)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def parquet(**times):
    time, src, dst = zip(*ROWS, strict=True)
    stamps = pa.array(np.array(time, "int64") * 1000, pa.timestamp("ms", "UTC"))
    columns = ({name: stamps.cast(kind) for name, kind in times.items()} or {"Timestamp": stamps}) | {"src": src}
    pyarrow.parquet.write_table(pa.table(columns | {"dst": pa.array(dst).dictionary_encode()}), buffer := io.BytesIO())
    return buffer.getvalue()


def tarred(**members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:bz2") as archive:
        for name, content in members.items():
            (member := tarfile.TarInfo(name)).size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def timed_last(time=int, delimiter=" ", rows=ROWS):
    return "".join(delimiter.join((src, dst, str(time(t)))) + "\n" for t, src, dst in rows)


def json_lines(shape):
    return "".join(json.dumps(shape(*row)) + "\n" for row in ROWS)


@pytest.fixture
def read(tmp_path):
    def read(*contents, zone=UTC, **options):
        paths, read.tally = [tmp_path / f"file{k}" for k in range(len(contents))], ReadSummary()
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        batches = read_files(list(map(str, paths)), InputOptions(**options), zone, read.tally)
        read.events = Events.join(list(ordering.OrderedEvents(batches, read.tally, 30 * 86400, 8)))
        return rows_of(read.events)

    return read


CLEAN = table()
OBJECTS = [dict(zip(("ts", "src", "dst"), row, strict=True)) for row in ROWS]
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")},
    "utf-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "a bad byte in another column": b"ts,src,dst,note\n" + table(header=()).encode().replace(b"\n", b",\xe9\n"),
    **{f"delimiter {mark!r}": table(delimiter=mark) for mark in (";", "\t", " ", "|", "   ", ", ")},
    **{f"line end {end!r}": table(end=end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,\n")},
    "no last line end": CLEAN.rstrip(),
    "quoted": table(cell='"{}"'),
    "stray spaces": table(cell=" {} "),
    "header case": table(header=("TS", " Src", "DST ")),
    "synonyms": table(header=("Timestamp", "Source", "Target")),
    "title": "Contacts, exported 2024\n\n" + CLEAN,
    "title with column words": "Traffic from A to B by day\n" + CLEAN,
    "a source that is no vertex": "source,_time,src_ip,dest_ip\n" + table(time=lambda t: f"fw.log,{t}", header=()),
    "date and time apart": table(time=spelled("%d/%m/%Y,%H:%M"), header=("Date,Time", "From", "To")),
    "exports in two orders": table(rows=ROWS[:9]) + "dst,src,ts\n" + "".join(f"{c},{b},{a}\n" for a, b, c in ROWS[9:]),
    "ctime": table(time=spelled("%a %b %e %H:%M:%S %Y")),
    "separator hint": "sep=;\n" + table(delimiter=";"),
    "commented header": "# ts src dst\n" + table(delimiter=" ", header=()),
    "no header": table(header=()),
    "repeated header": table(rows=ROWS[:9]) + table(rows=ROWS[9:]),
    "line break in a cell": "ts,src,dst,note\n" + table(header=(), end=',"one\ntwo, ""three"""\n'),
    "decimal commas": table(time=lambda t: f"{t:.1f}".replace(".", ","), delimiter=";"),
    "newest first": table(rows=ROWS[::-1]),
    "shuffled": table(rows=ROWS[::2] + ROWS[1::2]),
    "gzip": gzip.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(late=table(rows=ROWS[20:]), early=table(rows=ROWS[:20], delimiter=";")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "joined gzip": gzip.compress(CLEAN[:100].encode()) + gzip.compress(CLEAN[100:].encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "tar": tarred(
        README=b"1 2 3\n", one=table(rows=ROWS[:9]).encode(), two=gzip.compress(table(rows=ROWS[9:]).encode())
    ),
    "zip with other files": zipped(**{"README.txt": "Contacts", "nodes.csv": "id,age\n7,30\n", "edges.csv": CLEAN}),
    "parquet": parquet(),
    "parquet date and time": parquet(date=pa.date32(), time=pa.time64("us")),
    "time last": timed_last(),
    "time last, by source": timed_last(rows=sorted(ROWS, key=lambda row: row[1])),
    "date and time last": timed_last(spelled("%Y-%m-%d %H:%M:%S")),
    "day first and last": timed_last(spelled("%d-%m-%Y %H:%M"), ","),
    "date and time first": table(time=spelled("%Y-%m-%d,%H:%M"), header=()),
    "calendar parts": table(time=spelled("%Y,%-m,%-d,%-H,%-M"), header=("Year,Month,DayofMonth,Hour,Minute", "u", "v")),
    "month by name": table(time=spelled("%d,%B,%Y,%H:%M"), header=("day,month,year,time", "u", "v")),
    "named clock": table(time=spelled("0:07,%Y-%m-%d,%H:%M"), header=("Wait Time,Date,Time (UTC)", "u", "v")),
    "date at midnight": table(time=spelled("%Y-%m-%d 00:00:00,%I:%M %p"), header=("date,time", "u", "v")),
    "whole time beside a date": table(time=spelled("2020-01-01,%Y-%m-%d %H:%M"), header=("date,time", "u", "v")),
    "row names": '"ts" "src" "dst"\n' + "".join(f'"{k}" {t:.0f} "{a}" "{b}"\n' for k, (t, a, b) in enumerate(ROWS)),
    "json list": json.dumps(OBJECTS, indent=1),
    "pairs": "".join(f'{t:.0f} host: from={src} to="{dst}" ok=1\n' for t, src, dst in ROWS),
    **{
        f"{pattern} in {zone}": table(time=spelled(pattern, ZoneInfo(zone)), delimiter=";")
        for pattern in ("%Y-%m-%d %H:%M %Z", "%a %b %e %H:%M:%S %Z %Y", "%a, %d %b %Y %H:%M:%S %z (%Z)")
        for zone in ("America/New_York", "Australia/Sydney")
    },
    "zone in full": table(time=spelled("%Y-%m-%d %H:%M Asia/Kolkata", ZoneInfo("Asia/Kolkata"))),
    "header shorter than the rows": "ts,src,dst,features\n" + table(header=(), end=",0.1,0.2,0.3\n"),
    "a time in brackets": timed_last(spelled("[%d/%b/%Y:%H:%M:%S %z]", ZoneInfo("Asia/Kolkata"))),
    "2,500 columns": table(end="".join(f",column_{k}" for k in range(2500)) + "\n"),
    "brackets in strings": json.dumps([each | {"note": '\\"[{' * 20 + "\\"} for each in OBJECTS]),
    "a nested list": json.dumps({"took": 3, "page": {"items": OBJECTS, "tags": ["a"]}}),
    "a list longer than a line": json.dumps({"n": 1, "value": [each | {"pad": "x" * 30_000} for each in OBJECTS]}),
    "zip with a manifest": zipped(**{"manifest.json": '{"files": 1}', "edges.csv": CLEAN}),
    "rows of other kinds": table(end="\n1704067200,,\n"),
    "json": json_lines(lambda ts, src, dst: {"ts": ts, "src": 7 if src == "7" else src, "dst": dst}),
    **{f"epoch x {unit}": table(time=lambda t, unit=unit: int(t) * unit) for unit in (10**3, 10**6, 10**9)},
    "offset": table(time=spelled("%Y-%m-%dT%H:%M:%S%z", ZoneInfo("Asia/Kolkata"))),
    **{
        pattern: table(time=spelled(pattern), delimiter=";")
        for pattern in (
            *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M", "%Y/%m/%d %H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p"),
            *("%d.%m.%Y %H:%M", "%d-%b-%Y %H:%M", "%B %d, %Y %H:%M", "%a, %d %b %Y %H:%M:%S GMT", "%Y%m%d%H%M%S"),
        )
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_give_the_clean_result(read, form):
    assert read(FORMS[form]) == ROWS
    assert not read.tally.rejected


@pytest.mark.parametrize("more", [lambda k: k % 7, lambda k: 3 * (k == 0)], ids=["all", "the first"])
def test_lines_may_differ_after_the_columns_in_use(read, more):
    content = "".join(f"{t:.0f} {src} {dst}{' x' * more(k)}\n" for k, (t, src, dst) in enumerate(ROWS))
    assert read(content, time="1", src="2", dst="3") == ROWS


def test_a_rare_long_row_is_bad_since_its_cells_may_have_shifted(read):
    assert read(table(end=",note\n") + "1704067200,Doe, Jo,b,note\n") == ROWS
    assert read.tally.examples == {"bad_columns": ["line 42"]}


def test_a_folder_is_read_like_an_archive(tmp_path):
    files = {"log": table(rows=ROWS[20:]).encode(), "old/log.1.gz": gzip.compress(table(rows=ROWS[:20]).encode())}
    files |= {"part-0.parquet": parquet(), "nodes.csv": b"id,age\n7,30\n", "_SUCCESS": b""}
    for name, content in (files | dict.fromkeys([".log.swp", "_temporary/log"], CLEAN.encode())).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    (tmp_path / "current").symlink_to("log")
    assert sorted(outcome(tmp_path)[0]) == sorted(ROWS * 2)
    (tmp_path / "old/log.1.gz").write_bytes(files["old/log.1.gz"][:-30])
    assert "old/log.1.gz: cannot be read" in outcome(tmp_path)


@pytest.mark.parametrize("names", [". old/log", "old/log .", "old .", ". old old/log"])
def test_a_file_counts_once_however_it_is_named(tmp_path, names):
    (tmp_path / "old").mkdir()
    (tmp_path / "log").write_text(table(rows=ROWS[20:]))
    (tmp_path / "old/log").write_text(table(rows=ROWS[:20]))
    batches = read_files([str(tmp_path / name) for name in names.split()], InputOptions(), UTC, ReadSummary())
    assert sum(map(len, batches)) == len(ROWS)


def test_a_null_weight_in_parquet_is_zero(tmp_path):
    columns = {"ts": [ROWS[0][0]] * 2, "src": ["a", "b"], "dst": ["c", "c"], "size": [None, 7]}
    pyarrow.parquet.write_table(pa.table(columns), path := tmp_path / "in")
    (events,) = read_files([str(path)], InputOptions(weight="size"), UTC, ReadSummary())
    assert events.weight.tolist() == [0, 7]


def test_events_are_found_among_several_lists(read):
    links = [{"ts": ts, "src": src, "dst": dst} for ts, src, dst in ROWS]
    assert read(json.dumps({"nodes": [{"id": name} for name in IDS], "links": links})) == ROWS


def test_the_messages_that_cloudwatch_lists_are_read(read):
    row = "2 111122223333 eni-0a 10.0.0.1 10.0.0.2 50000 443 6 1 60 1704067200 1704067260 ACCEPT OK"
    listed = {"events": [{"timestamp": 1704067200000, "message": row, "ingestionTime": 1704067300000}]}
    assert read(json.dumps(listed, indent=2)) == [(1704067200, "10.0.0.1", "10.0.0.2")]


def test_flags_settle_what_content_cannot(read):
    nested = json_lines(lambda ts, src, dst: {"at": ts, "flow": {"ends": [src, dst]}})
    assert read(nested, time="at", src="flow.ends.0", dst="flow.ends.1") == ROWS
    assert read(table(header=("a", "b", "b")), time="1", src="2", dst="3") == ROWS
    assert read(table(time=spelled("%j of %Y at %H%M")), time_format="%j of %Y at %H%M") == ROWS
    assert read(table(time=lambda t: t / 86400 + 25569), time_format="excel") == ROWS
    assert read(CLEAN.encode("mac_roman"), encoding="mac_roman") == ROWS
    assert read(table(time=spelled("%Y-%m-%d %H:%M", paris := ZoneInfo("Europe/Paris"))), zone=paris) == ROWS


@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("form", ["clean", "no header", "pairs", "json", "json list"])
def test_text_in_another_encoding_is_refused_until_that_is_named(read, form, encoding):
    content = FORMS[form].replace("\\u00eb", "ë").encode(encoding)
    for packed in (content, zipped(edges=content)):
        with pytest.raises(UsageError, match="--encoding"):
            read(packed)
        assert read(packed, encoding=encoding) == ROWS


def test_a_line_that_is_not_utf8_is_named_and_can_be_left_out(read):
    content = CLEAN.encode() + b"1704067200,caf\xe9,b\n"
    with pytest.raises(UsageError, match="line 42 is not UTF-8"):
        read(content)
    assert read(content, encoding="utf-8") == ROWS
    assert read.tally.examples == {"bad_utf8": ["line 42"]}


@pytest.mark.parametrize("form", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_overrides_the_flag(read, form):
    assert read(FORMS[form], encoding="cp1251") == ROWS


@pytest.mark.parametrize("form", ["clean", "xz"])
def test_the_content_shows_the_compression_whatever_the_name(tmp_path, form):
    (path := tmp_path / "edges.csv.gz").write_bytes(CLEAN.encode() if form == "clean" else FORMS[form])
    assert rows_of(Events.join(list(read_files([str(path)], InputOptions(), UTC, ReadSummary())))) == ROWS


def test_flags_describe_the_parts_of_a_time_together(read):
    london, apart = ZoneInfo("Europe/London"), ("Date,Time", "u", "v")
    assert read(table(time=spelled("%m/%d/%Y,%I:%M %p"), header=apart), time_format="%m/%d/%Y %I:%M %p") == ROWS
    assert read(table(time=spelled("%Y-%m-%d,%-H%M"), header=apart), time_format="%Y-%m-%d %H%M") == ROWS
    assert read(table(time=spelled("%Y-%m-%d,%H:%M"), header=("tag,uhr", "u", "v")), time="tag+uhr") == ROWS
    assert (
        read(table(time=spelled("%H%M %j %Y 00:00 %Z", ZoneInfo("Asia/Tokyo"))), time_format="%H%M %j %Y 00:00 %Z")
        == ROWS
    )
    assert read("ts,u,v\n2024-07-01 01:00 BST,a,b\n", zone=london) == [(1_719_792_000, "a", "b")]


@pytest.mark.parametrize(
    ("content", "options", "moment"),
    [
        ("year,u,v\n2011,a,b\n", {}, (2011, 1, 1)),
        ("u,v,pub_year\na,b,2011.0\n", {"time": "pub_year"}, (2011, 1, 1)),
        ("year,month,u,v\n2011,3,a,b\n", {}, (2011, 3, 1)),
        ("year,month,day,u,v\n2011,3,9,a,b\n", {"time": "year"}, (2011, 1, 1)),
        ("2011,3,9,a,b\n", {}, (2011, 3, 9)),
        ("date,hour,u,v\n13/03/2011,7,a,b\n", {}, (2011, 3, 13, 7)),
        ("date,hour,u,v\n2011-03-13,24,a,b\n", {}, (2011, 3, 14)),
        ("date,hour,u,v\n2011-03-13,7,a,b\n", {"time": "date"}, (2011, 3, 13)),
        ("date,hour,u,v\n2011-03-13,7,a,b\n", {"time": "hour"}, (2011, 3, 13, 7)),
        ("year,month,u,v\n2011,2011-03,a,b\n", {}, (2011, 3, 1)),
        ("date,hour,u,v\n40615,7 PM,a,b\n", {}, (2011, 3, 13, 19)),
        ("month,u,v\n14,a,b\n", {"time_format": "months"}, (1971, 3, 1)),
    ],
)
def test_calendar_parts_are_a_date(read, content, options, moment):
    assert read(content, **options) == [(datetime(*moment, tzinfo=UTC).timestamp(), "a", "b")]


@pytest.mark.parametrize("first_id", [1, 700_100_200])
@pytest.mark.parametrize("first_time", [0, 1_704_067_200])
@pytest.mark.parametrize("order", ["tij", "ijt", "ijwt", "tijw"])
@pytest.mark.parametrize("by_source", [False, True])
def test_the_values_show_the_columns_or_the_file_is_refused(read, order, first_time, first_id, by_source):
    rng = np.random.default_rng(0)
    i, j = first_id + rng.integers(40, size=(2, 200))
    columns = {"t": first_time + np.sort(rng.integers(10**5, size=200)), "i": i, "j": j, "w": rng.integers(1, 4, 200)}
    rows = np.stack([columns[name] for name in order], axis=1)[np.argsort(i) if by_source else slice(None)]
    content = "".join(" ".join(map(str, row)) + "\n" for row in rows)
    if by_source and "w" in order and not first_time:  # nothing tells a weight from an unsorted small time
        with pytest.raises(UsageError, match="do not show the time and the ends"):
            read(content)
        return
    assert sorted(read(content)) == sorted(zip(columns["t"], map(str, i), map(str, j), strict=True))
    assert f"column {order.index('t') + 1} is the time" in "".join(read.tally.notes)


def test_a_whole_number_is_one_id_however_it_is_stored(read):
    number, buffer = 44_700_900_412, io.BytesIO()
    pyarrow.parquet.write_table(pa.table({"ts": [1], "src": [number], "dst": [float(number)]}), buffer)
    for content in (buffer.getvalue(), json.dumps({"ts": 1, "src": number, "dst": float(number)})):
        assert read(content) == [(1, str(number), str(number))]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"fold": "24"}, "10.1.2.0/24 203.0.113.0/24 2001:db8::/64 203.0.113.9:443 [2001:db8::1]:80 8.0"),
        (
            {"fold": "16,32", "own": ["private"], "drop_ports": True},
            "10.1.2.3 203.0.0.0/16 2001:db8::/32 203.0.0.0/16 2001:db8::/32 8.0",
        ),
        ({"drop_ports": True, "integer_ids": True}, "10.1.2.3 203.0.113.9 2001:db8::1 203.0.113.9 2001:db8::1 8"),
    ],
)
def test_ids_are_rewritten_only_as_asked(read, options, expected):
    written = ["10.1.2.3", "203.0.113.9", "2001:db8::1", "203.0.113.9:443", "[2001:db8::1]:80", "8.0"]
    content = table(rows=[(k, name, "db") for k, name in enumerate(written)])
    assert [src for _, src, _ in read(content)] == written
    assert [src for _, src, _ in read(content, **options)] == expected.split()


def test_several_files_settle_each_others_dates(read):
    early, late = (table(time=spelled("%d/%m/%Y %H:%M"), rows=rows) for rows in (ROWS[:10], ROWS[10:]))
    assert read(early, late) == ROWS


def test_small_blocks_and_sorting_on_disk_change_nothing(read, monkeypatch):
    for name in ("BLOCK_BYTES", "GLANCE_BYTES"):
        monkeypatch.setattr(reader, name, 101)
    for name, value in {"MEMORY_BYTES": 0, "BATCH_EVENTS": 8, "SAMPLE_EVERY": 2, "LONG_RUN": 3}.items():
        monkeypatch.setattr(ordering, name, value)
    for form in (
        "shuffled",
        "line end '\\r\\n'",
        "utf-16",
        "json",
        "json list",
        "brackets in strings",
        "%d/%m/%Y %H:%M",
        "exports in two orders",
    ):
        assert read(FORMS[form]) == ROWS, form


def test_a_block_does_not_end_inside_a_quoted_cell(read, monkeypatch):
    for size in range(100, 140):
        for module in (reader, text):
            monkeypatch.setattr(module, "BLOCK_BYTES", size)
        assert read(FORMS["line break in a cell"]) == ROWS, size


@pytest.mark.parametrize(
    ("weights", "expected"),
    [(["1,5", "2"], [1.5, 2]), (["1.234,5", "1.000"], [1234.5, 1000]), (["1,234.5", "-"], [1234.5, 0])],
)
def test_weights(read, weights, expected):
    read("ts;src;dst;w\n" + "".join(f"{k};a;b;{weight}\n" for k, weight in enumerate(weights)), weight="w")
    assert read.events.weight.tolist() == expected


ACCOUNTS = "".join(
    f"7 111122223333 x-{k} 10.0.0.{k % 3} 10.0.1.{k % 4} 10.0.2.{k % 2} {1704787200 + 9 * k} {1704787260 + 9 * k}\n"
    for k in range(9)
)
REFUSED = [
    ("", {}, "no events"),
    ("ts,src,dst\n", {}, "no events"),
    (table(header=("when", "who", "whom")), {}, "Found: 'when', 'who', 'whom'. Pass --time"),
    (CLEAN, {"weight": "bytes"}, r"weight \('bytes'\)"),
    ('{"when": 1, "who": "a"}\n', {}, "Found: 'when', 'who'"),
    ("a,b,06/13/1998-07:55,-\n", {}, "column 3 looks like the time"),
    (table(time=spelled("%d/%m/%Y"), rows=ROWS[:9]), {}, "--time-format dmy or mdy"),
    (table(time=lambda t: t / 86400 + 25569), {}, "--time-format s or excel"),
    (table(time=lambda t: int(t) * 20), {}, "unit of times"),
    ('ts,src,dst,w\n1,a,b,"1,234"\n', {"weight": "w"}, "--decimal"),
    (table(time=spelled("%b %d %H:%M:%S")), {}, "most rows are bad.* starting with 'Jan 01 00:00:00'"),
    (table(time=spelled("%y-%m-%d %H:%M")), {}, "year first or last"),
    (table(time=lambda t: f"{t:.5E}"), {}, "rounded the times"),
    ("ts;src;dst;w\n1;a;b;1.016\n2;a;b;873\n", {"weight": "w"}, "--decimal"),
    ("3,10,1016,1,1704787200\n", {}, "column 5 looks like the time"),
    ("1704787200,3,1016,10,443\n", {}, "--dst; column 1 looks like the time"),
    ("".join(f"{k % 5} {k % 7} {k % 3 + 20}\n" for k in range(30)), {}, "do not show the time and the ends"),
    ("% sym unweighted\n1 2\n2 3\n", {}, "no column of times"),
    ("[[1, 2, 3]]", {}, "holds no objects"),
    ('[{"ts": 1, "src": "a", "dst": "b"}, {"ts": 2, "sr', {}, "JSON is not valid .*premature EOF"),
    ('[{"ts": 1, "src": "a", "dst": "b", "w": NaN}]', {}, "has no NaN"),
    ('[{"a":' + "[" * 100_000, {}, "nested more than"),
    (gzip.compress(CLEAN.encode())[:20] + b"\xff" * 200, {}, "cannot be read"),
    (pa.compress(CLEAN.encode(), "zstd", asbytes=True)[:-9], {}, "cannot be read"),
    ("day,src,dst\n1,a,b\n2,a,b\n", {}, "--time-format days"),
    ("month,day,src,dst\n1,5,a,b\n", {}, "no date by themselves"),
    ("date,hour,src,dst\n2024-01-09,noon,a,b\n", {}, "most rows are bad.*date . hour"),
    ("time,src,dst\n2011,a,b\n2012,a,b\n", {}, "years or seconds"),
    ("date,time,src,dst\n2024-01-09,905,a,b\n", {}, "--time-format '%Y-%m-%d %H%M'"),
    ("time,src,dst\n2024-07-09 09:05 IST,a,b\n", {}, "--timezone that uses the name IST"),
    (zipped(nodes="id,name,age\na,b,c\n"), {}, "nodes: no column for"),
    (gzip.compress(CLEAN.encode())[:-30], {}, "cannot be read"),
    ("x" * 3_000_000, {}, "longer than"),
    ('{"a":' * 100_000, {}, "nested more than"),
    ("Jan  9 08:00:00 web sshd[7]: Failed password for root from 192.0.2.1 port 9\n", {}, "after a syslog prefix"),
    ("ts,src,dst" + ",x" * 20_000 + "\n", {}, "limit of 20,000"),
    ('{"Records": [{"when": 1, "who": "a", "what": "b"}]}', {}, "Found: 'when', 'who'"),
    ('{"ts": 1, "user": {"id": "a"}, "dst": "b"}', {"src": "user.name"}, r"for src \('user.name'\). Found.*user.id"),
    (ACCOUNTS, {}, "pass --time 7 --src 4 --dst 5"),
    ("ts;src;dst;w\n1;a;b;14.422\n2;a;b;3.951\n", {"weight": "w"}, "--decimal"),
    ('{"resourceSpans":[{"resource":{},"scopeSpans":[]}]}', {}, "OTLP spans.*--prometheus"),
    (json.dumps({"data": [{"traceID": "1", "spans": []}]}, indent=1), {}, "Jaeger spans.*--prometheus"),
    ('[{"traceId":"1","timestamp":1,"localEndpoint":{"serviceName":"a"}}]', {}, "Zipkin spans.*--prometheus"),
]
ADVICE = re.compile(r"[Pp]ass ((?:--[a-z-]+ (?:'[^']+'|%[A-Z]|[a-z\d]+\b|[,.](?= )) ?)+)")


@pytest.mark.parametrize(("content", "options", "message"), REFUSED, ids=range(len(REFUSED)))
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(UsageError, match=message):
        read(content, **options)


def test_the_flags_that_a_refusal_gives_end_it(read):
    followed = 0
    for content, options, _ in REFUSED:
        with pytest.raises(UsageError) as refusal:
            read(content, **options)
        for flags in (shlex.split(each) for each in ADVICE.findall(str(refusal.value)) if " with " not in each):
            advice = {flag[2:].replace("-", "_"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
            if "with" not in advice.values():  # such a sentence goes on to list the choices
                followed += bool(read(content, **options | advice))
    assert followed >= 13


def test_a_few_bad_rows_are_counted_with_their_lines(read):
    lines = CLEAN.splitlines(keepends=True)
    lines[5:5] = ["nan,a,b\n", '1704067200,"unclosed,b\n', "1704067200,a\n", "1704067200,,b\n", "0,a,b\n"]
    assert read("".join(lines) + "4070908800,a,b\n") == ROWS
    assert read.tally.examples == {
        "bad_time": ["line 6"],
        "bad_columns": ["line 7", "line 8"],
        "missing_field": ["line 9"],
        "unset_clock": ["1970-01-01"],
        "stray_time": ["2099-01-01"],
    }
    assert read.tally.events == len(ROWS)


PIECES = [b"\n", b",", b'"', b"\xff", b"\0", b"{", b"}", b"[", b"\r", b" ", b"1e999", b"-", b"#", b"/", b"99", b"null"]


@st.composite
def mangled(draw):
    form = FORMS[draw(st.sampled_from(sorted(name for name in FORMS if len(FORMS[name]) < 10**5)))]
    content = bytearray(form if isinstance(form, bytes) else form.encode())
    edit = st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(PIECES) | st.binary(max_size=9))
    for place, length, piece in draw(st.lists(edit)):
        start = int(place**2 * len(content))
        content[start : start + length] = piece
    return content[: int(draw(st.floats(0, 2)) * len(content))]


@given(content=mangled())
def test_no_bytes_give_a_traceback(tmp_path_factory, content):
    path, tally = tmp_path_factory.getbasetemp() / "mangled", ReadSummary()
    path.write_bytes(content)
    try:
        events = Events.join(list(read_files([str(path)], InputOptions(), UTC, tally)))
    except UsageError as error:
        assert str(path) in str(error) or "--time" in str(error) or "spreadsheet" in str(error)
    else:
        assert np.isfinite(events.time).all()
        assert len(rows_of(events)) == tally.events > 0


def outcome(path):
    try:
        return rows_of(Events.join(list(read_files([str(path)], InputOptions(), UTC, tally := ReadSummary())))), tally
    except UsageError as error:
        return str(error)


@given(content=mangled(), small_bytes=st.sampled_from([1, 100, 5000]))
def test_arrow_reads_what_the_path_for_single_lines_would(tmp_path_factory, content, small_bytes):
    path = tmp_path_factory.getbasetemp() / "compared"
    path.write_bytes(content)
    with patch.object(delimited, "_split_by_arrow", return_value=None):
        line_by_line = outcome(path)
    with patch.object(delimited, "SMALL_BYTES", small_bytes):
        assert outcome(path) == line_by_line


def test_bad_rows_in_a_large_file_leave_the_rest_to_arrow(read):
    rows = [(1_704_067_200 + k, f"a{k % 50}", f"b{k % 70}") for k in range(60_000)]
    lines = table(rows=rows).splitlines(keepends=True)
    lines[9_000:9_000] = ["1704067200,a\n", "# a comment\n"]
    lines[50_000:50_000] = ['1704067200,"unclosed,b\n']
    with patch.object(delimited, "split_line", wraps=delimited.split_line) as split_line:
        assert read("".join(lines), time_format="s") == rows
    assert (read.tally.examples, read.tally.skipped) == ({"bad_columns": ["line 9001", "line 50001"]}, 1)
    assert split_line.call_count < len(rows) / 10

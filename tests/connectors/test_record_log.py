"""A log of records, after a write has stopped at any byte."""

import pytest

from edgetide.connectors.record_log import RecordLog

RECORDS = [f'{{"schema":1,"id":"{k}","vertices":[{{"id":"Zoë"}}]}}'.encode() for k in range(3)]
WHOLE = b"".join(record + b"\n" for record in RECORDS)


def after_appending(before, path):
    path.write_bytes(before)
    with path.open("a+b") as file:
        RecordLog(file).append(RECORDS)
    return path.read_bytes()


@pytest.mark.parametrize("zeros", [0, 9])
def test_each_record_is_there_once_wherever_the_last_attempt_stopped(zeros, tmp_path):
    for size in range(len(WHOLE) + 1):
        assert after_appending(WHOLE[:size] + bytes(zeros), tmp_path / "log") == WHOLE, size


@pytest.mark.parametrize("last", [b"a note", b'{"schema":1,"id":"whole"}'])
def test_a_last_line_that_is_no_torn_record_is_kept(last, tmp_path):
    assert after_appending(last, tmp_path / "log") == last + b"\n" + WHOLE

"""Batches unpacked in bulk are what kafka-python reads from them one record at a time."""

import contextlib
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka import errors
from kafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder
from kafka.record.legacy_records import LegacyRecordBatch, LegacyRecordBatchBuilder

from edgetide.connectors.kafka import batches
from edgetide.connectors.kafka.batches import Messages, Packed

TEXTS = st.none() | st.binary(max_size=200)
RECORDS = st.lists(st.tuples(TEXTS, TEXTS, st.lists(st.tuples(st.text(max_size=3), TEXTS), max_size=2)), min_size=1)


def built(records, codec=0):
    """The offsets have gaps, as in a compacted topic."""
    builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 2**20)
    for k, (key, value, headers) in enumerate(records):
        builder.append(3 * k, 1000 * k, key, value, headers)
    return builder.build()


def unpacked(batch, least=0):
    messages, packed = Messages("topic", 0), Packed(batch, least)
    (record,) = packed
    packed.unpack(messages)
    return record.offset, list(zip(messages.offsets, messages.keys, messages.values, strict=True))


@pytest.mark.parametrize("is_compiled", [True, False])
@given(RECORDS, st.integers(0, 4), st.integers(0, 9))
def test_every_codec_gives_the_records_from_the_wanted_offset_on(is_compiled, records, codec, least):
    with patch.object(batches, "IS_COMPILED", batches.IS_COMPILED and is_compiled):
        last, found = unpacked(DefaultRecordBatch(built(records, codec)), least)
    assert found == [(3 * k, key, value) for k, (key, value, _) in enumerate(records) if 3 * k >= least]
    assert last == 3 * len(records) - 3


def test_an_older_format_is_read_too():
    builder = LegacyRecordBatchBuilder(1, 0, 2**20)
    builder.append(4, 0, b"key", b"value")
    assert unpacked(LegacyRecordBatch(builder.build(), 1)) == (4, [(4, b"key", b"value")])


@given(RECORDS, st.integers(0, 10**6), st.binary(min_size=1, max_size=12))
def test_a_damaged_batch_is_refused_or_read_within_its_bounds(records, place, damage):
    data = built(records)
    place = 61 + place % (len(data) - 61)  # past the header
    data[place : place + 1] = damage
    with contextlib.suppress(errors.CorruptRecordError):
        found = unpacked(DefaultRecordBatch(data))[1]
        assert all(part is None or part in data for _, *parts in found for part in parts)

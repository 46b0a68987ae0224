-- Sums the view `events` for each window, pair, type and outcome, exactly once. flink.py fills in the placeholders.

SET 'parallelism.default' = '${parallelism}';
SET 'pipeline.name' = '${sums}';
SET 'pipeline.object-reuse' = 'true';
SET 'table.local-time-zone' = 'UTC';
SET 'table.optimizer.agg-phase-strategy' = 'TWO_PHASE';
SET 'execution.checkpointing.interval' = '5 s';
SET 'execution.checkpointing.externalized-checkpoint-retention' = 'RETAIN_ON_CANCELLATION';

-- Both inserts then share the view `checked`, and do not each read and check the fields of a message.
SET 'table.optimizer.reuse-optimize-block-with-digest-enabled' = 'true';

-- Each subtask writes to a partition of its own, so that the windows in every partition are in order.
-- POOLING reuses a few transactional ids, since brokers keep each for a week. A sink that starts may then abort any
-- transaction whose id begins with its prefix, so the prefixes hold a colon, which no topic's name does.
CREATE TEMPORARY TABLE sums (
  ts DOUBLE, src STRING, dst STRING, `type` STRING, failed BOOLEAN, `count` BIGINT, weight DOUBLE
) WITH (
  'connector' = 'kafka',
  'properties.bootstrap.servers' = '${brokers}',
  'topic' = '${sums}',
  'format' = 'json',
  'sink.partitioner' = 'fixed',
  'properties.compression.type' = 'lz4',
  'sink.delivery-guarantee' = 'exactly-once',
  'sink.transactional-id-prefix' = '${sums}:sums',
  'sink.transaction-naming-strategy' = 'POOLING',
  'properties.transaction.timeout.ms' = '900000'
);

CREATE TEMPORARY TABLE rejected (reason STRING, message STRING) WITH (
  'connector' = 'kafka',
  'properties.bootstrap.servers' = '${brokers}',
  'topic' = '${sums}-rejected',
  'format' = 'json',
  'sink.delivery-guarantee' = 'exactly-once',
  'sink.transactional-id-prefix' = '${sums}:rejected',
  'sink.transaction-naming-strategy' = 'POOLING',
  'properties.transaction.timeout.ms' = '900000'
);

-- A message with several lines is malformed, since only its first would be read.
-- The checks come after TUMBLE, or the planner would parse the message again for each use of a field.
CREATE TEMPORARY VIEW checked AS SELECT *, CASE
  WHEN COALESCE(src, '') = '' OR COALESCE(dst, '') = '' OR NOT COALESCE(weight BETWEEN 0 AND 1E30, FALSE)
    OR event_time <= TO_TIMESTAMP_LTZ(0, 3) OR POSITION(U&'\000A{' IN message) > 0 THEN 'malformed'
  WHEN event_time > produced + INTERVAL '1' HOUR THEN 'ahead'
  WHEN window_time <= CURRENT_WATERMARK(window_time) THEN 'late'
END AS reason FROM TABLE(TUMBLE(TABLE events, DESCRIPTOR(event_time), ${window_interval}));

CREATE TEMPORARY VIEW accepted AS SELECT
  window_start, window_end, src, dst, `type`, failed, weight,
  EXTRACT(EPOCH FROM event_time) + MOD(EXTRACT(MILLISECOND FROM event_time), 1000) / 1E3 AS ts
FROM checked WHERE reason IS NULL AND event_time >= TO_TIMESTAMP_LTZ(${since}000, 3);

-- A row is dated at an arbitrary point between its first and its last event. The rows then cover the same part of the
-- window as the events did, which shows the monitor a feed that stopped part of the way through.
EXECUTE STATEMENT SET BEGIN
  INSERT INTO sums SELECT
    MIN(ts) + (MAX(ts) - MIN(ts)) * ABS(MOD(HASH_CODE(MD5(src || dst)), 1000)) / 1000,
    src, dst, `type`, failed, COUNT(*), SUM(weight)
  FROM accepted
  GROUP BY window_start, window_end, src, dst, `type`, failed;

  INSERT INTO rejected SELECT reason, LEFT(message, 10000) FROM checked
  WHERE reason IS NOT NULL AND produced >= TO_TIMESTAMP_LTZ(${since}000, 3);
END;

-- Reads plain JSON events, one to a message, such as {"ts": 1704067200.5, "src": "a", "dst": "b"}.
-- `ts` is in Unix seconds. The fields `weight`, `type` and `failed` are optional.

CREATE TEMPORARY TABLE messages (
  message STRING,
  produced TIMESTAMP_LTZ(3) METADATA FROM 'timestamp' VIRTUAL,
  event_time AS COALESCE(TO_TIMESTAMP_LTZ(CAST(TRY_CAST(JSON_VALUE(message, '$$.ts') AS DOUBLE) * 1000 AS BIGINT), 3), TO_TIMESTAMP_LTZ(0, 3)),
  -- No event moves the watermark past the time of its message, so a stray time makes no other event late.
  WATERMARK FOR event_time AS LEAST(event_time, produced) - ${grace_interval}
) WITH (
  'connector' = 'kafka',
  'properties.bootstrap.servers' = '${brokers}',
  'topic' = '${topic}',
  'properties.group.id' = '${sums}',
  'properties.auto.offset.reset' = 'earliest',
  'properties.isolation.level' = 'read_committed',
  ${startup},
  'scan.watermark.idle-timeout' = '${idle} s',
  'format' = 'raw'
);

CREATE TEMPORARY VIEW events AS SELECT
  message,
  produced,
  event_time,
  JSON_VALUE(message, '$$.src') AS src,
  JSON_VALUE(message, '$$.dst') AS dst,
  COALESCE(JSON_VALUE(message, '$$.type'), '') AS `type`,
  LOWER(COALESCE(JSON_VALUE(message, '$$.failed'), '')) IN ('1', 'true') AS failed,
  TRY_CAST(COALESCE(JSON_VALUE(message, '$$.weight'), '0') AS DOUBLE) AS weight
FROM messages;

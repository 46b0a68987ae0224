-- Reads the JSON of goflow2, version 2. The weight is the bytes, scaled by the sampling rate, and the type is the port.
-- A flow counts when it was received, since the window in which a long one began has been summed by then.

CREATE TEMPORARY TABLE messages (
  message STRING,
  produced TIMESTAMP_LTZ(3) METADATA FROM 'timestamp' VIRTUAL,
  -- The time is a number, or text such as 2024-01-01T00:00:00.25Z if the mapping renders it as `datetimenano`.
  -- A pattern tells which, since that is quicker than parsing the message once more.
  event_time AS COALESCE(CASE
    WHEN REGEXP(message, '"time_received_ns": *"\d+-')
      THEN TRY_CAST(REPLACE(REPLACE(JSON_VALUE(message, '$$.time_received_ns'), 'T', ' '), 'Z', '') AS TIMESTAMP_LTZ(3))
    ELSE TO_TIMESTAMP_LTZ(TRY_CAST(JSON_VALUE(message, '$$.time_received_ns') AS BIGINT) / 1000000, 3)
  END, TO_TIMESTAMP_LTZ(0, 3)),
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
  JSON_VALUE(message, '$$.src_addr') AS src,
  JSON_VALUE(message, '$$.dst_addr') AS dst,
  -- The monitor takes all ephemeral ports for one type, so they need no rows of their own.
  IF(TRY_CAST(JSON_VALUE(message, '$$.dst_port') AS INT) >= 32768, '32768-65535',
    COALESCE(JSON_VALUE(message, '$$.dst_port'), '')) AS `type`,
  FALSE AS failed,
  TRY_CAST(COALESCE(JSON_VALUE(message, '$$.bytes'), '0') AS DOUBLE)
    * GREATEST(COALESCE(TRY_CAST(JSON_VALUE(message, '$$.sampling_rate') AS DOUBLE), 1), 1) AS weight
FROM messages;

"""Recognises a file of trace spans, which has no edges to read."""

SIGNS = {  # a file has one of the first keys and one of the second
    "OTLP": ((b'"resourceSpans"', b'"resource_spans"', b'"batches"'), (b'"resource"', b'pans"')),
    "Jaeger": ((b'"traceID"',), (b'"spans"', b'"operationName"')),
    "Zipkin": ((b'"traceId"',), (b'"localEndpoint"', b'"binaryAnnotations"')),
}
LOOKED_AT = 2**16  # bytes


def span_format(head: bytes) -> str | None:
    start = head[:LOOKED_AT]
    return next(
        (name for name, signs in SIGNS.items() if all(any(key in start for key in keys) for keys in signs)), None
    )

"""Writes a digest as plain text."""

from edgetide.monitor.questions.digest.records import Digest


def lines_of(digest: Digest) -> list[str]:
    """The lines hold ids as they were written, so whoever shows them must escape them."""
    lines = [f"Digest of the network {digest.network}, from {digest.start} to {digest.end}", *digest.caveats]
    lines += [f"Whatever was not seen since {digest.new_since} counts as new."] * (digest.new_since != digest.start)
    lines += [""]
    lines += [
        f"{number:>2}. {_spoken(item.kind):<9}  {item.summary}" for number, item in enumerate(digest.items, 1)
    ] or ["Nothing stands out."]
    if digest.left_out:
        counts = ", ".join(f"{_spoken(kind)} {count:,}" for kind, count in digest.left_out.items())
        lines += ["", f"Left out as less notable: {counts}."]
    return lines


def _spoken(kind: str) -> str:
    return kind.replace("_", " ")

"""The records that the monitor writes. `docs/fields.toml` describes each field, for the JSON Schemas."""

from typing import Any, Literal, get_args

import msgspec

from edgetide.core.graph.transition import Channel
from edgetide.core.paper.community_tests import Kind

SCHEMA = 1
State = Literal["warming_up", "normal", "anomalous", "no_data"]
Status = Literal["firing", "updated", "resolved"]
Severity = Literal["minor", "major", "critical"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)  # from the least
Reason = Literal["recovered", "new_baseline", "removed"]
Change = Literal["new", "rare type", "failing", "slower", "larger", "more", "less", "missing", "usual"]  # of an edge


class Record(msgspec.Struct, frozen=True, kw_only=True):
    def to_json(self) -> bytes:
        """Return the record as the JSON that the commands write."""
        return msgspec.json.encode(self)

    def to_dict(self) -> dict[str, Any]:
        """Return the record as plain dictionaries and lists, with the keys of its JSON."""
        found: dict[str, Any] = msgspec.json.decode(self.to_json())
        return found


class PaperStatistic(Record, frozen=True, kw_only=True):
    statistic: float
    p_value: float


class FindingRecord(Record, frozen=True, kw_only=True):
    """One figure that is out of line. Its subject is `vertices`, or else `communities`, or else the whole network."""

    measure: str
    test: str
    channel: Channel
    vertices: list[str] = []  # one vertex, or the two ends of a pair with the sender first
    role: str | None = None
    communities: list[str] = []
    observed: float
    usual: float
    since: str
    observed_since: float | None = None
    usual_since: float | None = None
    strength: float
    p_value: float


class ExcusedFinding(FindingRecord, frozen=True, kw_only=True):
    """A finding that was strong enough to page, and the reason why it did not."""

    excuse: str
    summary: str  # what the page would have said of the fault that the finding belongs to


class VertexFinding(Record, frozen=True, kw_only=True):
    id: str
    name: str | None
    role: str | None
    channel: Channel
    measure: str
    test: str
    observed: float
    expected: float
    p_value: float
    paper: PaperStatistic | None = None


class CommunityFinding(Record, frozen=True, kw_only=True):
    kind: Kind
    communities: list[str]
    p_value: float
    vertex: str | None = None


class CommunityTest(CommunityFinding, frozen=True, kw_only=True):
    """One of the paper's community tests, or a reassignment, whose figures are those of its vertex's test."""

    adjusted_p_value: float | None = None
    statistic: float
    strength: float


class FlaggedVertex(Record, frozen=True, kw_only=True):
    """A vertex whose test was significant in one channel of a target."""

    id: str
    channel: str
    statistic: float
    p_value: float


class Flagged(Record, frozen=True, kw_only=True):
    """What the paper's pointwise tests flag in one window, the strongest first, and how much did not fit."""

    vertices: list[FlaggedVertex]
    communities: list[CommunityTest]
    left_out: int


class TotalFinding(Record, frozen=True, kw_only=True):
    channel: Channel
    measure: str
    test: str
    observed: float
    expected: float
    p_value: float


class PartFinding(Record, frozen=True, kw_only=True):
    """A part of the network that changed as one, with its volume."""

    name: str
    vertices: int
    observed: float
    expected: float


class TypeFinding(Record, frozen=True, kw_only=True):
    """A port, a protocol or an operation, and the share of an alert's departure that it accounts for."""

    name: str
    share: float


class Succession(Record, frozen=True, kw_only=True):
    """A new id that took over the partners of one that left."""

    old: str
    new: str


class ExampleEdge(Record, frozen=True, kw_only=True):
    src: str
    dst: str
    channel: Channel


class NoteRecord(Record, frozen=True, kw_only=True):
    """A deploy or another note that came shortly before an incident."""

    id: str
    time: str
    note: str
    vertex: str | None


class Memory(Record, frozen=True, kw_only=True):
    formation_rate: float
    dissolution_rate: float
    burn_in_windows: int


class Alert(Record, frozen=True, kw_only=True):
    """One for each anomalous window of an incident, and one when the incident ends."""

    schema: int = SCHEMA
    id: str
    incident: str
    network: str
    kind: Literal["anomaly", "no_data"]
    status: Status
    reason: Reason | None = None
    severity: Severity | None = None
    since: str | None = None
    muted: bool = False
    held_by: str | None = None
    labels: dict[str, str] = {}
    historical: bool | msgspec.UnsetType = msgspec.UNSET  # only a live monitor's records have this and `url`
    url: str | msgspec.UnsetType = msgspec.UNSET
    flaps: int = 0
    window_start: str
    window_end: str
    summary: str
    channels: list[Channel] = []
    p_value: float | None = None
    findings: list[FindingRecord] = []
    vertices: list[VertexFinding] = []
    communities: list[CommunityFinding] = []
    totals: list[TotalFinding] = []
    part: PartFinding | None = None
    types: list[TypeFinding] = []
    edges: list[ExampleEdge] = []
    notes: list[NoteRecord] = []
    memory: Memory | None = None
    paper: dict[Channel, PaperStatistic] = {}


class PaperTest(Record, frozen=True, kw_only=True):
    """The paper's network test in one channel, and the strongest vertex of its vertex test."""

    statistic: float | None = None
    p_value: float | None = None
    vertices_flagged: int | None = None
    top_vertex: str | None = None
    top_vertex_statistic: float | None = None
    top_vertex_p_value: float | None = None


class WindowRecord(Record, frozen=True, kw_only=True):
    """One for every window from the first event's to the last's."""

    schema: int = SCHEMA
    network: str
    window_start: str
    window_end: str
    state: State
    score: float | None
    p_value: float | None
    threshold: float
    scores: dict[Channel, float]
    warmup: float
    events: int
    self_loops: int
    vertices: int
    edges: int
    formed: int | None
    dissolved: int | None
    volume: float
    expected: dict[Channel, float] = {}
    dim: int | None
    joint: PaperTest
    formation: PaperTest
    dissolution: PaperTest
    flagged: Flagged | None = None
    maintenance: bool
    new_baseline: bool
    baseline_dropped: list[str]
    over_limit: dict[str, int]
    successions: list[Succession] = []
    excused: list[ExcusedFinding] = []


def rounded(value: float) -> float:
    """Five significant digits: more would only record rounding error."""
    return float(f"{value:.5g}")

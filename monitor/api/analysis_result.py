"""What `analyze` returns in Python: its record, with tables, arrays, plots and the report."""

import os
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
import pyarrow as pa

from edgetide.core.errors import UsageError
from edgetide.core.graph.arrays import Floats
from edgetide.monitor.api.tables import analysis_table
from edgetide.monitor.offline.analysis import Analysis, AnalysisRun, Embedded
from edgetide.monitor.outputs import save_report
from edgetide.monitor.page.analysis_summary import Summary
from edgetide.monitor.page.analysis_view import Origin, analysis_report
from edgetide.monitor.page.render import in_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class AnalysisResult(Analysis, frozen=True, kw_only=True, dict=True):
    """The result of `analyze`, which a notebook shows as the report.

    `summary` tells the strongest result. `baseline`, `communities`, `targets` and `warnings` are the fields of the
    record. A method that takes a `target` wants its position in `targets`.
    """

    @classmethod
    def _of(cls, run: AnalysisRun, origin: Origin, zone: str | None) -> "AnalysisResult":
        result = cls(**msgspec.structs.asdict(run.record))
        vars(result).update(told=Summary(run), origin=origin, zone=zone)  # beside the fields, and so not in the JSON
        return result

    @property
    def summary(self) -> str:
        """The strongest result in a sentence, with which the report opens too."""
        return self._told.headline

    @property
    def transitions(self) -> list[str]:
        """The name of each transition of the embedding: those of the baseline, and then the targets."""
        design = self._told.run.design
        return list(map(design.snapshots.label, (*design.baseline, *design.targets)))

    def embedding(self, channel: str, target: int | None = None) -> tuple[list[str], Floats]:
        """Return the ids, and their points in "formation" or "dissolution" as transitions x vertices x dimensions.

        With `separately`, each target has an embedding of its own, whose transitions are the baseline and `target`.
        """
        embedded = self._embedded(target)
        _check("embedding of", channel, embedded.study.right)
        points = embedded.of_all(embedded.study.right[channel].swapaxes(0, 1), absent=0).swapaxes(0, 1)
        return list(self._told.run.design.snapshots.ids), points

    def vertex_p_values(self, channel: str) -> tuple[list[str], Floats]:
        """Return the ids, and the pointwise p-value of every vertex as targets x vertices.

        `channel` is "formation", "dissolution" or "joint".
        """
        run = self._told.run
        _check("vertex test of", channel, run.vertex_p_values)
        return list(run.design.snapshots.ids), run.vertex_p_values[channel].copy()

    def reference(self, test: str, of: str | Sequence[str], target: int | None = None) -> Floats:
        """Return the sorted statistics of the baseline's pairs, among which a test ranks each target's statistic.

            reference("network", "dissolution")   one value for each pair of baseline transitions
            reference("vertex", "formation")      one for each such pair and each vertex
            reference("merge", ["c1", "c2"])      one for each pair; "shift" and "split" take one community

        A p-value is (1 + the number of values that reach the statistic) / (1 + the number of values). With
        `separately`, each `target` has a reference of its own.
        """
        _check("test", test, ("network", "vertex", "shift", "split", "merge"))
        embedded = self._embedded(target)
        if test in ("network", "vertex"):
            by_channel = embedded.study.network if test == "network" else embedded.study.vertices
            _check(f"{test} test of", str(of), by_channel)
            return by_channel[str(of)].reference.copy()
        tests, wanted = self._told.run.design.tests_in(embedded), {of} if isinstance(of, str) else set(map(str, of))
        for each, ranked in embedded.study.community_tests(tests.labels, tests.merges):
            if each.kind == test and {tests.names[label] for label in each.communities} == wanted:
                return ranked.reference
        raise UsageError(f"there is no {test} test of {of!r}. table('communities') lists the tests that were made")

    def table(self, name: str) -> pa.Table:
        """Return the `targets`, the flagged `vertices`, or the tests of `communities`, as an Arrow table."""
        return analysis_table(self, name, vars(self)["zone"])

    def plot(self, kind: str = "network", target: int | None = None) -> "Figure":
        """Draw one of the paper's kinds of plot, and return the matplotlib figure. It needs the extra `plot`.

            "network"     the network test's p-values and statistics over the targets, and the number of edges
            "vertices"    the statistics of the vertices that moved most, and every vertex's p-value in `target`
            "merges"      the merge test's p-values over the targets, for the communities that merged most often
            "embedding"   the vertices in the baseline and in `target`, by community

        Unless it is given, `target` is the one with the strongest result.
        """
        if not find_spec("matplotlib"):
            raise UsageError("plots need matplotlib. In your clone of Edgetide, run: pip install '.[plot]'")
        from edgetide.monitor.api.plots import PLOTS

        _check("plot", kind, PLOTS)
        return PLOTS[kind](self._told, self._told.strongest if target is None else self._told.targets[self._at(target)])

    def save_report(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write the report. It replaces only an earlier report, unless `force` is set."""
        save_report(Path(path), analysis_report(self._told, vars(self)["origin"]), force)

    def __repr__(self) -> str:
        sizes = f"{self.baseline.transitions:,} baseline transitions, {len(self.targets):,} targets"
        return f"<Analysis: {sizes}. {self.summary}>"

    def _repr_html_(self) -> str:
        return in_frame(analysis_report(self._told, vars(self)["origin"]))

    @property
    def _told(self) -> Summary:
        told: Summary = vars(self)["told"]
        return told

    def _at(self, target: int | None) -> int:
        if target is None or target not in range(-len(self.targets), len(self.targets)):
            raise UsageError(f"target: pass a position in `targets`, from 0 to {len(self.targets) - 1}")
        return int(target)

    def _embedded(self, target: int | None) -> Embedded:
        if target is None and self.separately and len(self.targets) > 1:
            raise UsageError("with separately=True, each target has an embedding of its own. Pass target=0 or another")
        return self._told.run.design.embedding_of(self._told.targets[self._at(target or 0)].window)


def _check(what: str, name: str, known: Iterable[str]) -> None:
    if name not in known:
        raise UsageError(f"there is no {what} {name!r}. Pass {' or '.join(map(repr, known))}")

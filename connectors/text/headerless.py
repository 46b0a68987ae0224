"""Decides from their values which columns of a file without a header are the time and the ends, or refuses to."""

import math
import re
from collections.abc import Sequence
from datetime import UTC
from itertools import combinations

import pyarrow as pa

from edgetide.connectors.events.id_options import WITH_PORT
from edgetide.connectors.events.input_options import InputOptions
from edgetide.connectors.events.profile import ADDRESS, MOST, Column
from edgetide.connectors.events.times import parse_time, parse_times
from edgetide.core.errors import UsageError

NUMBER = r"[-+]?\d[\d.,']*([eE][-+]?\d+)?"
UNIX_TIME = r"([1-9]\d{8}|[12]\d{9})(\d{3}){0,3}([.,]\d+)?|1[.,]\d+[eE]\+?(09|9|12)"  # since 1973, in any unit
RECENT_TIME = r"1\d{9}(\d{3}){0,3}([.,]\d+)?"  # from 2001 to 2033
COMPACT_DATE = r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?"
CALENDAR = (r"(19|20)\d\d", r"0?[1-9]|1[0-2]", r"[012]?\d|3[01]")  # a year, a month and a day
CLOCK = r"\d\d?:\d\d(:[\d.,]+)?( ?[AaPp][Mm]|Z|[-+][\d:]+)?"
LEAST_OVERLAP = 0.15  # the Jaccard index of two columns that hold the same ids
MOST_COLUMNS = 50
NARROW = 5  # a plain edge list has at most this many columns
NEAR_SECONDS = 86400  # times in one row that are closer than this are all times of its event


def infer_roles(rows: list[list[str]], options: InputOptions) -> dict[str, str]:
    """Return the positions of the time, source and destination, as their flags would give them.

    What the user gave stands. Raises UsageError if the values do not show the rest.
    """
    given = {role: text for role in ("time", "src", "dst") if (text := getattr(options, role))}
    taken = {str(position) for text in (*given.values(), *options.extras.values()) for position in positions_in(text)}
    cells = list(zip(*rows, strict=True))
    columns = [Column(str(k), pa.array(values)) for k, values in enumerate(cells[:MOST_COLUMNS], 1) if any(values)]
    free = [column for column in columns if column.name not in taken]
    time = [] if "time" in given else _time(free, options.time_format)
    wanted = [role for role in ("src", "dst") if role not in given]
    rest = [column for column in free if column not in time]
    ends = rest if len(rest) == len(wanted) else _ends(rest) if len(wanted) == 2 else []
    roles = {"time": "+".join(column.name for column in time)}
    roles |= {role: column.name for role, column in zip(wanted, ends, strict=False)} | given
    if len(roles) < 3 or not roles["time"]:
        raise _refusal(rows[0], _likely(free, options.time_format, roles))
    return {role: roles[role] for role in ("time", "src", "dst")}


def positions_in(flag: str | None) -> list[int]:
    """Return the positions that a flag such as `3` or `1+2` gives, or none if it names its column."""
    return list(map(int, flag.split("+"))) if flag and re.fullmatch(r"[0-9]{1,9}(\+[0-9]{1,9})*", flag) else []


def as_flags(roles: dict[str, str]) -> str:
    return " ".join(f"--{role} {position}" for role, position in roles.items())


def has_time(cells: Sequence[str], spelling: str | None = None) -> bool:
    spellings = {"dmy", "mdy", spelling or "mdy"}
    return any(not math.isnan(parse_time(cell, each, UTC)) for cell in cells[:100] for each in spellings)


def are_numbers(values: Sequence[str]) -> bool:
    """Return whether all values that are set are numbers. An address with several dots is not one."""
    present = [value for value in values if value not in ("", "-")]
    return bool(present) and all(re.fullmatch(NUMBER, each) and not re.match(ADDRESS, each) for each in present)


def _time(columns: list[Column], spelling: str | None) -> list[Column]:
    """Return the one column that is written as a date, with its time of day if that follows, or a date's parts.

    Only if no column is written as a date may the time be a number.
    """
    for k, column in enumerate(columns[:-1]):
        if columns[k + 1].is_like(CLOCK) and not column.is_numeric and has_time(column.first(1)):
            return columns[k : k + 2]
        if len(columns) >= 5 and k + 3 <= len(columns) and all(map(Column.is_like, columns[k : k + 3], CALENDAR)):
            return columns[k : k + 3]
    dates = [column for column in columns if _is_date(column, spelling)]
    return dates if len(dates) == 1 else [] if any(not each.is_numeric for each in dates) else _numeric_time(columns)


def _is_date(column: Column, spelling: str | None) -> bool:
    """Any number can be read as a time, so numbers count only if they look like 20240109 or fit the user's pattern."""
    some, spellings = column.first(10), [spelling] if "%" in (spelling or "") else ["dmy", "mdy"]
    if column.is_like(COMPACT_DATE):
        return True
    spelled = [each for each in some if len(spellings) == 1 or not re.fullmatch(r"[-+]?\d+([.,]\d+)?([eE].*)?", each)]
    return sum(any(parse_time(each, how, UTC) > -math.inf for how in spellings) for each in spelled) >= MOST * len(some)


def _numeric_time(columns: list[Column]) -> list[Column]:
    """Return the numeric column that is clearly the time, if any. Two columns that share many values hold ids."""
    pair = _sharing(columns)
    numeric = [column for column in columns if column.is_numeric and column not in pair]
    if len(columns) > NARROW and len(columns[0]) > 2:  # a constant among many columns is an account or a rule
        numeric = [column for column in numeric if len(column.distinct) > 1]
    if unix := [column for column in numeric if column.is_like(UNIX_TIME)]:
        rivals = [column for column in numeric if column in unix or column.is_sorted]
        best = max(unix, key=lambda column: (column.variety, column.is_sorted))
        is_clear = best.is_sorted and not any(each.is_sorted for each in unix if each is not best)
        return [best] if is_clear or rivals == [best] or (len(unix) == 1 and best.variety > MOST) else []
    rising = [column for column in numeric if column.is_sorted]
    if len(numeric) == 1 and not rising:  # it may as well be a weight, unless it comes first or hardly repeats
        is_time = numeric[0].name == "1" or (numeric[0].variety > MOST and len(numeric[0]) >= 10)
        return numeric if is_time else []
    if len(rising) != 1:
        return []
    others = [column for column in columns if column is not rising[0]]
    if pair or len(numeric) == 1 or rising[0] is columns[-1]:
        return rising
    # An edge list is often sorted by its source, which then shares more ids with a column than the others do.
    like_ends = len(others) > 1 and others[0].overlap(others[1]) >= MOST * max(map(rising[0].overlap, others))
    return rising if like_ends and all(column.variety < MOST for column in others) else []


def _ends(columns: list[Column]) -> list[Column]:
    addresses = _addresses(columns)
    return addresses if len(addresses) == 2 else [] if addresses else _sharing(columns)


def _addresses(columns: list[Column]) -> list[Column]:
    found = [column for column in columns if column.is_like(ADDRESS) and not column.is_like(CLOCK)]
    sockets = [column for column in columns if column.is_like(WITH_PORT) and column.is_like(r".*[.\[].*")]
    return _without_copies(found if len(found) > 1 else [each for each in columns if each in found + sockets])


def _without_copies(columns: list[Column]) -> list[Column]:
    """Leave out each column that mostly repeats an earlier one. As the other end, it would give no edges."""
    return [each for k, each in enumerate(columns) if all(each.agreement(other) < MOST for other in columns[:k])]


def _sharing(columns: list[Column]) -> list[Column]:
    """Return the first two columns that share far more of their values with each other than with any third."""
    columns = _without_copies(columns)
    for one, other in combinations(columns, 2):
        thirds = (max(one.overlap(each), other.overlap(each)) for each in columns if each not in (one, other))
        overlap, varies = one.overlap(other), min(len(one.distinct), len(other.distinct)) > 1
        if varies and overlap >= LEAST_OVERLAP and overlap >= 2 * max(thirds, default=0):
            return [one, other]
    return []


def _likely(columns: list[Column], spelling: str | None, found: dict[str, str]) -> dict[str, str]:
    """Add the roles that are likely enough to suggest, though not to take without asking.

    That is the first of several times of one event, and the first two of several columns of addresses.
    """
    varied = [column for column in columns if len(column.distinct) > 1 or len(column) < 3]
    times = [column for column in varied if column.is_like(RECENT_TIME) or _is_date(column, spelling)]
    firsts = [parse_times(column.values[:1], spelling or "dmy", UTC)[0] for column in times]
    likely = {"time": times[0].name} if times and max(firsts) - min(firsts) < NEAR_SECONDS else {}
    addresses = _addresses(varied)
    if len(addresses) > 1 and not found.keys() & {"src", "dst"}:
        likely |= {"src": addresses[0].name, "dst": addresses[1].name}
    return likely | {role: position for role, position in found.items() if position}


def _refusal(cells: list[str], likely: dict[str, str]) -> UsageError:
    shown = ", ".join(f"{position} = {cell[:40]!r}" for position, cell in enumerate(cells[:MOST_COLUMNS], 1))
    if len(cells) < 3:
        return UsageError(f"the rows have only the columns {shown}. Export a time, a source and a destination")
    fix = "Pass their positions with --time, --src and --dst"
    fix += f"; column {likely['time']} looks like the time" if "time" in likely else ""
    if len(likely) == 3:
        fix = f"If these are right, pass {as_flags({role: likely[role] for role in ('time', 'src', 'dst')})}"
    return UsageError(
        f"there is no header, and the values do not show the time and the ends among the columns {shown}. {fix}"
    )

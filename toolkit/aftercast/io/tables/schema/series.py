"""Which columns of numbers belong together, as the members or quantiles of one variable."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from aftercast.io.tables.dialects import Dialect
from aftercast.io.tables.schema.headers import Header, slug

_NUMBER = r"(?P<number>(?:\d+[._,]|(?<=[pq])\.)?\d+)"
_PREFIX = r"(?:(?P<prefix>.+?)[\W_]+)??"
_MEMBER_WORDS = "ensemble[ _]member|members?|mem|mbr|ensemble|ens|reali[sz]ation|scenario|gep|pf"
_PATTERNS = [
    (kind, re.compile(pattern))
    for kind, pattern in (
        (
            "probabilities",
            r"(?P<relation>(?:greater|less)_than(?:_or_equal_to)?)_(?P<number>-?[\d.]+(?:e.\d+)?)",
        ),
        (
            "percentiles",
            rf"{_PREFIX}(?P<word>percentile|quantile|perc|pctl?|poe|lo|hi|pred|[pq])"
            rf"[\W_]*?{_NUMBER}[%)]?",
        ),
        ("percentiles", rf"{_PREFIX}(?P<number>\d+(?:\.\d+)?) ?(?P<word>%|th(?:[ _]percentile)?)"),
        ("percentiles", rf"{_PREFIX}x?(?P<number>0[.,]\d+)"),
        (
            "members",
            rf"{_PREFIX}(?P<word>{_MEMBER_WORDS})[\W_]*(?P<number>\d+)(?:_(?P<suffix>[a-z].*))?",
        ),
        ("members", rf"{_PREFIX}[mer][\W_]?(?P<number>\d+)"),
        ("members", r"(?P<number>\d+)"),
        ("numbered", r"[xv](?P<number>\d+)"),  # R's names for columns that have none
        ("numbered", r"(?P<prefix>.+)[\W_](?P<number>\d+)"),
    )
]
_CONTROL = re.compile(r"(?:(.+?)_)?(?:control|ctrl|ctr|cf|(?:ge)?c0+)")
_MEDIAN = re.compile(r"(?:(.+?)_)?median")
_NAMES_ITS_KIND = ("percentile", "member")


@dataclass
class Series:
    """A series is one variable's columns: one alone, or one for each member or level."""

    name: str
    kind: str = "values"
    columns: dict[float, int] = field(default_factory=dict)
    relation: str = ""
    # To be said, or refused, only if this series is read.
    doubt: str = ""
    refusal: str = ""


def group_into_series(headers: dict[int, Header], dialect: Dialect) -> list[Series]:
    """Group the columns of values, whose headers are given by position, into series."""
    patterns = _PATTERNS
    if dialect.probability_header:
        patterns = [("probabilities", dialect.probability_header), *patterns]
    all_series: list[Series] = []
    ungrouped = dict(headers)
    for kind, pattern in patterns:
        groups: dict[tuple[str, str], dict[int, dict[str, str]]] = defaultdict(dict)
        for position, header in ungrouped.items():
            if match := pattern.fullmatch(header.base.lower().lstrip(".")):
                parts = match.groupdict("")
                name = slug(f"{parts.get('prefix', '')} {parts.get('suffix', '')}".strip())
                groups[name, parts.get("relation", "less_than_or_equal_to")][position] = parts
        for (name, relation), group in groups.items():
            for series in _make_series(name, kind, group, ungrouped, dialect):
                series.relation = relation if kind == "probabilities" else ""
                all_series.append(series)
                ungrouped = {
                    position: header
                    for position, header in ungrouped.items()
                    if position not in series.columns.values()
                }
    return all_series + [
        Series(header.name, columns={0: position}) for position, header in ungrouped.items()
    ]


def _make_series(
    name: str,
    kind: str,
    group: dict[int, dict[str, str]],
    ungrouped: dict[int, Header],
    dialect: Dialect,
) -> Iterator[Series]:
    """Yield the series that a group of like headers makes, if it makes one."""
    words = {parts.get("word", "") for parts in group.values()}
    numbers = [float(re.sub("[_,]", ".", parts["number"])) for parts in group.values()]
    are_consecutive = sorted(numbers) in ([*range(len(numbers))], [*range(1, len(numbers) + 1)])
    if len(group) < 2 and kind != "probabilities" and not words <= {*_NAMES_ITS_KIND}:
        return
    if kind == "numbered" and not are_consecutive:  # wind_10 and wind_100 are two variables
        return
    series = Series(name, "members" if kind == "numbered" else kind)
    shown = ", ".join(ungrouped[position].base for position in list(group)[:3])
    if (
        kind == "percentiles"
        and are_consecutive
        and len(group) < 99
        and words <= {"p", "q", "pred"}
    ):
        series.kind = "members"
        if words == {"q"}:
            series.refusal = f"{shown} could be quartiles or deciles. Name them like q25 or q0.25."
        elif not _find_companions(_CONTROL, name, ungrouped):
            series.doubt = f"The columns {shown} are read as members, not percentiles."
    elif kind == "percentiles":
        numbers = _percentile_levels(list(group.values()), numbers)
    elif (
        kind == "members"
        and not are_consecutive
        and all(ungrouped[position].name.isdecimal() for position in group)
    ):
        series.doubt = (
            f"The columns {shown} are read as members. If they are sites or percentiles, give"
            " --columns '*=site' or --columns '*=percentile'."
        )
    columns = dict(zip(numbers, group, strict=True))
    if len(columns) < len(group) or (series.kind == "percentiles" and max(columns) > 100):
        return
    if series.kind == "members":
        controls = _find_companions(_CONTROL, name, ungrouped)
        if dialect.has_bare_control and words == {"member"} and name and 0 not in columns:
            controls = controls or [
                position for position, header in ungrouped.items() if header.name == name
            ]
        for position in controls:
            columns[max(columns) + 1 if 0 in columns else 0] = position
    elif series.kind == "percentiles":
        for position in _find_companions(_MEDIAN, name, ungrouped):
            columns.setdefault(50.0, position)
    series.columns = dict(sorted(columns.items()))
    yield series


def _find_companions(
    pattern: re.Pattern[str], name: str, ungrouped: dict[int, Header]
) -> list[int]:
    matches = {position: pattern.fullmatch(header.name) for position, header in ungrouped.items()}
    return [position for position, match in matches.items() if match and (match[1] or "") == name]


def _percentile_levels(group: list[dict[str, str]], numbers: list[float]) -> list[float]:
    texts = [parts["number"] for parts in group]
    in_per_cent = any(parts.get("word", "").startswith(("%", "pe", "pc", "th")) for parts in group)
    if max(numbers) <= 1 and not in_per_cent:
        numbers = [100 * number for number in numbers]
    elif max(numbers) > 100 and all(map(str.isdecimal, texts)):  # q025, q500, q975
        numbers = [100 * float(f"0.{text}") for text in texts]
    # An interval's ends, and the energy trade's probability of exceedance.
    turned = {"lo": (50, -0.5), "hi": (50, 0.5), "poe": (100, -1)}
    changes = [turned.get(parts.get("word", ""), (0, 1)) for parts in group]
    return [
        round(offset + factor * number, 10)
        for (offset, factor), number in zip(changes, numbers, strict=True)
    ]

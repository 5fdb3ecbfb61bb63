"""Which columns of numbers belong together, as the members or quantiles of one variable."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from aftercast.io.tables.headers import Header, slug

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
_VERIF_PROBABILITY = re.compile(r"p(?P<number>-?[\d.]+)")
_CONTROL = re.compile(r"(?:(.+?)_)?(?:control|ctrl|ctr|cf|(?:ge)?c0+)")
_MEDIAN = re.compile(r"(?:(.+?)_)?median")
_NAMES_ITS_KIND = ("percentile", "member")


@dataclass
class Series:
    """The columns of one variable: a single one, or one per member, percentile or threshold."""

    name: str
    kind: str = "values"
    columns: dict[float, int] = field(default_factory=dict)
    relation: str = ""
    # To be said, or refused, only if this series is read.
    doubt: str = ""
    refusal: str = ""


def series_of(headers: dict[int, Header], verif: bool) -> list[Series]:
    """From the candidates' headers by position."""
    found: list[Series] = []
    left = dict(headers)
    for kind, pattern in [("probabilities", _VERIF_PROBABILITY)] * verif + _PATTERNS:
        groups: dict[tuple[str, str], dict[int, dict[str, str]]] = defaultdict(dict)
        for at, header in left.items():
            if match := pattern.fullmatch(header.base.lower().lstrip(".")):
                parts = match.groupdict("")
                name = slug(f"{parts.get('prefix', '')} {parts.get('suffix', '')}".strip())
                groups[name, parts.get("relation", "less_than_or_equal_to")][at] = parts
        for (name, relation), group in groups.items():
            for series in _series(name, kind, group, left):
                series.relation = relation * (kind == "probabilities")
                found.append(series)
                left = {at: each for at, each in left.items() if at not in series.columns.values()}
    return found + [Series(header.name, columns={0: at}) for at, header in left.items()]


def _series(
    name: str, kind: str, group: dict[int, dict[str, str]], left: dict[int, Header]
) -> Iterator[Series]:
    words = {parts.get("word", "") for parts in group.values()}
    numbers = [float(re.sub("[_,]", ".", parts["number"])) for parts in group.values()]
    counted = sorted(numbers) in ([*range(len(numbers))], [*range(1, len(numbers) + 1)])
    if len(group) < 2 and kind != "probabilities" and not words <= {*_NAMES_ITS_KIND}:
        return
    if kind == "numbered" and not counted:  # wind_10 and wind_100 are two variables
        return
    series = Series(name, "members" if kind == "numbered" else kind)
    shown = ", ".join(left[at].base for at in list(group)[:3])
    if kind == "percentiles" and counted and len(group) < 99 and words <= {"p", "q", "pred"}:
        series.kind = "members"
        if words == {"q"}:
            series.refusal = f"{shown} could be quartiles or deciles. Name them like q25 or q0.25."
        elif not _beside(_CONTROL, name, left):
            series.doubt = f"The columns {shown} are read as members, not percentiles."
    elif kind == "percentiles":
        numbers = _percentile_levels(list(group.values()), numbers)
    elif kind == "members" and not counted and all(left[at].name.isdecimal() for at in group):
        series.doubt = (
            f"The columns {shown} are read as members. If they are sites or percentiles, give"
            " --columns '*=site' or --columns '*=percentile'."
        )
    columns = dict(zip(numbers, group, strict=True))
    if len(columns) < len(group) or (series.kind == "percentiles" and max(columns) > 100):
        return
    if series.kind == "members":
        controls = _beside(_CONTROL, name, left)
        if words == {"member"} and name and 0 not in columns:  # Open-Meteo's has no suffix
            controls = controls or [at for at, each in left.items() if each.name == name]
        for at in controls:
            columns[max(columns) + 1 if 0 in columns else 0] = at
    elif series.kind == "percentiles":
        for at in _beside(_MEDIAN, name, left):
            columns.setdefault(50.0, at)
    series.columns = dict(sorted(columns.items()))
    yield series


def _beside(pattern: re.Pattern[str], name: str, left: dict[int, Header]) -> list[int]:
    matches = {at: pattern.fullmatch(each.name) for at, each in left.items()}
    return [at for at, match in matches.items() if match and (match[1] or "") == name]


def _percentile_levels(group: list[dict[str, str]], numbers: list[float]) -> list[float]:
    texts = [parts["number"] for parts in group]
    in_per_cent = any(parts.get("word", "").startswith(("%", "pe", "pc", "th")) for parts in group)
    if max(numbers) <= 1 and not in_per_cent:
        numbers = [100 * each for each in numbers]
    elif max(numbers) > 100 and all(map(str.isdecimal, texts)):  # q025, q500, q975
        numbers = [100 * float(f"0.{text}") for text in texts]
    # An interval's ends, and the energy trade's probability of exceedance.
    turned = {"lo": (50, -0.5), "hi": (50, 0.5), "poe": (100, -1)}
    changes = [turned.get(parts.get("word", ""), (0, 1)) for parts in group]
    return [round(a + b * each, 10) for (a, b), each in zip(changes, numbers, strict=True)]

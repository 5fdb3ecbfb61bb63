"""Which entries, of whatever files, are one variable; and which variable is meant."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace

from aftercast.compute.notes import warn
from aftercast.errors import DataError, list_some
from aftercast.io.reading import Entry
from aftercast.labels.quantities import usual_name

Variables = dict[str, list[Entry]]
_BY_SITE = " If the columns are sites, give --columns '*=site'."


def variables_of(entries: list[Entry]) -> Variables:
    """By their own names. Two names for one quantity are one variable, unless a file has both."""
    variables: Variables = defaultdict(list)
    # A workbook's sheets of forecasts and of observations may have the same column.
    forecasts = {each.key for each in entries if each.side == "forecast"}
    for entry in entries:
        if entry.side == "observation" and entry.key in forecasts:
            entry = replace(entry, key=f"observed_{entry.key}")
        variables[entry.key].append(entry)
    synonyms = _merged(variables, lambda entry: entry.side + usual_name(entry.key))
    return _merged(synonyms, lambda entry: entry.side + (entry.quantity or entry.key))


def chosen(entries: list[Entry], wanted: str | None) -> list[Entry]:
    variables = variables_of(entries)
    keys = list(variables)
    if wanted is not None:
        own = {key: {each.key for each in variables[key]} for key in keys}
        names = {key: own[key].union(*(each.names for each in variables[key])) for key in keys}
        keys = (
            [key for key in keys if wanted in own[key]]
            or [key for key in keys if wanted in names[key]]
            or [key for key in keys if usual_name(wanted) in map(usual_name, names[key])]
        )
    elif len(keys) > 1:
        sources = {each.source for each in entries}
        everywhere = [key for key in keys if {v.source for v in variables[key]} == sources]
        keys = [key for key in everywhere if variables[key][0].default] or keys
    keys = [key for key in keys if variables[key][0].side != "observation"] or keys
    if len(keys) != 1:
        shown = _shown({key: variables[key][0] for key in keys or variables})
        trouble = "holds several variables" if keys else f"has no variable {wanted!r}"
        raise DataError(
            f"{list_some(dict.fromkeys(each.source for each in entries), 2)} {trouble}. "
            f"Choose with --variable from: {list_some(shown, 100)}."
            + _BY_SITE
            * all(each.read_by_time and not each.side for each in entries)
        )
    found = variables[keys[0]]
    if wanted is None or wanted not in own[keys[0]] or wanted == found[0].quantity:
        return found
    return [each for each in found if usual_name(each.key) == usual_name(wanted)]


def observed_side(entries: list[Entry], wanted: str | None) -> tuple[list[Entry], str | None]:
    """Of tables that hold both, the observations; and what is wanted of those."""
    for each in entries:
        if each.side == "forecast" and each.key == wanted:
            wanted = each.quantity
    tables = {each.whereabouts for each in entries if each.side == "observation"}

    def is_observed(entry: Entry) -> bool:
        """A table's further columns are no observations, unless one is asked for."""
        if entry.side:
            return entry.side == "observation"
        return entry.whereabouts not in tables or wanted in (entry.key, *entry.names)

    observed = [
        replace(each, read=each.read_by_time) if each.side and each.read_by_time else each
        for each in entries
        if is_observed(each)
    ]
    return observed or entries, wanted


def warn_of_other_names(entries: list[Entry]) -> None:
    keys = dict.fromkeys(each.key for each in entries)
    if len(set(map(usual_name, keys))) > 1:
        warn(
            f"{list_some(keys)} are joined as one variable, since all are {entries[0].quantity}. "
            "If they differ, choose one with --variable."
        )


def _merged(variables: Variables, likeness: Callable[[Entry], str]) -> Variables:
    families = defaultdict(list)
    for key, entries in variables.items():
        families[likeness(entries[0])].append(key)
    merged = dict(variables)
    for first, *others in (keys for keys in families.values() if len(keys) > 1):
        sources = Counter(
            source for key in (first, *others) for source in {v.source for v in variables[key]}
        )
        if max(sources.values()) == 1:
            merged[first] = merged[first] + [each for key in others for each in merged.pop(key)]
    return merged


def _shown(choices: dict[str, Entry]) -> list[str]:
    """Each key, with a fuller name where that helps to tell them apart."""
    fuller = {key: next(iter(entry.names), key) for key, entry in choices.items()}
    uses = Counter(fuller.values())
    return [
        key if name == key or uses[name] > 1 else f"{key} ({name})" for key, name in fuller.items()
    ]

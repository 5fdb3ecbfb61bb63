"""Our flags and attributes in a NetCDF-4 group, where programs that would stumble do not look."""

from dataclasses import replace
from typing import Any

from aftercast.io.cf.dataset import Dataset
from aftercast.labels.attributes import OWNER, PREFIX
from aftercast.labels.flags import FLAG_NAME

_GROUP = "aftercast"


def move_to_private_group(dataset: Dataset) -> Dataset:
    """Move our flags and attributes into our own group.

    There, an attribute of a variable is called VARIABLE.ATTRIBUTE.
    """
    variables, main = {}, next(iter(dataset.variables))
    shared, aside = _split_off_ours(dataset.attributes[""], "")
    for name, variable in dataset.variables.items():
        attributes, moved = _split_off_ours(variable.attributes, f"{name}.")
        attributes.pop("ancillary_variables", None)
        path, aside = f"{_GROUP}/{name}" if name == FLAG_NAME else name, aside | moved
        variables[path] = replace(variable, name=path, attributes=attributes)
    return Dataset(variables, {"": shared, _GROUP: aside | {OWNER: main}})


def restore_from_private_group(dataset: Dataset) -> Dataset:
    """Put back whatever `move_to_private_group` has moved."""
    aside = dict(dataset.attributes.get(_GROUP, {}))
    if (main := aside.pop(OWNER, None)) is None:
        return dataset
    variables, shared = dict(dataset.variables), dict(dataset.attributes[""])
    flags = variables.pop(f"{_GROUP}/{FLAG_NAME}", None)
    if flags is not None and main in variables:
        variables[FLAG_NAME] = replace(flags, name=FLAG_NAME)
        aside[f"{main}.ancillary_variables"] = FLAG_NAME
    for key, value in aside.items():
        name, _, attribute = key.rpartition(".")
        if name in variables:
            own = {**variables[name].attributes, attribute: value}
            variables[name] = replace(variables[name], attributes=own)
        elif not name:
            shared.setdefault(key, value)
    return Dataset(variables, {**dataset.attributes, "": shared})


def _split_off_ours(attributes: Any, prefix: str) -> tuple[dict[str, Any], dict[str, Any]]:
    ours = {key for key in attributes if key.startswith(PREFIX) or key == "history"}
    kept = {key: value for key, value in attributes.items() if key not in ours}
    return kept, {prefix + key: attributes[key] for key in sorted(ours)}

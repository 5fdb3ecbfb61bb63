"""What has been released must keep working. Run this file to print today's list."""

import inspect
from pathlib import Path

import aftercast
import aftercast_plugins
from aftercast import Field, learning, registry, testing
from aftercast.cli.command import SHARED_OPTIONS
from aftercast.options import list_options

FIELD_METHODS = ("from_cube", "to_cube", "require", "mean", "map", "with_values")


def option_lines(name, target):
    yield name
    for option in list_options(target):
        default = "required" if option.required else repr(option.default)
        yield f"{name} {option.flag} {option.kind}{' list' * option.many} {default}"
        yield from (f"{name} {option.flag}={choice}" for choice in option.choices)


def parameter_lines(name, function):
    for at, each in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if each.kind is each.KEYWORD_ONLY else at
        needed = each.default is each.empty and not each.kind.name.startswith("VAR")
        yield f"{name} {each.name} {place} {'required' if needed else 'optional'}"


def offered():
    for group in (registry.PLUGINS, registry.COMMANDS):
        for name in registry.entry_points(group):
            yield from option_lines(name, registry.load_entry(name, group))
    for holder in SHARED_OPTIONS.values():
        yield from list(option_lines("every-plugin", holder))[1:]
    for name in registry.entry_points(registry.METHODS):
        yield from option_lines(f"method:{name}", registry.load_entry(name, registry.METHODS))
    for package in (aftercast, aftercast_plugins, learning, testing):
        for name in package.__all__:
            yield f"{package.__name__}.{name}"
            if inspect.isfunction(target := getattr(package, name)):
                yield from parameter_lines(f"{package.__name__}.{name}", target)
    for name in FIELD_METHODS:
        yield from parameter_lines(f"aftercast.Field.{name}", getattr(Field, name))


def test_everything_released_is_still_offered_and_nothing_more_is_required():
    released = set(Path(__file__).with_name("public_api.txt").read_text().splitlines())
    today, owners = set(offered()), {line.split()[0] for line in released}
    # A required option may have become optional.
    kinds = {line.rpartition(" ")[0] for line in today}
    assert {v for v in released - today if v.removesuffix(" required") not in kinds} == set()
    added = {line for line in today - released if line.split()[0] in owners}
    assert {line for line in added if line.endswith(" required")} == set()


if __name__ == "__main__":
    print("\n".join(offered()))

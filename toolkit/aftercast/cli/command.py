"""One command per plugin, derived from its constructor."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import click

from aftercast.cli.running import Running
from aftercast.cli.writing import Writing
from aftercast.io.reading import Reading
from aftercast.options import CallWithOptions, Option, list_options, read_description

_METAVARS = {"cube": "FILES", "path": "FILE", "integer": "N", "other": "TEXT"}


SHARED_OPTIONS: dict[str, Any] = {"Output": Writing, "Reading": Reading, "Running": Running}


class _Command(click.Command):
    def __init__(self, name: str, target: Callable[..., Any]) -> None:
        self.target: Any = target
        self.is_plugin = isinstance(target, type | CallWithOptions)
        self.sections = {"Options": list(list_options(target))}
        takes_files = self.is_plugin or "inputs" in [each.name for each in list_options(target)]
        taken = {option.name for option in list_options(target)}
        for title, holder in SHARED_OPTIONS.items():
            if self.is_plugin or title == "Running" or (title == "Reading" and "reading" in taken):
                self.sections[title] = [
                    each for each in list_options(holder) if each.name not in taken
                ]
        self.sections["Options"] = [
            each
            for each in self.sections["Options"]
            if self.is_plugin or each.name not in ("inputs", "reading")
        ]
        parameters: list[click.Parameter] = [
            _parameter(option) for options in self.sections.values() for option in options
        ]
        if takes_files:
            parameters.append(
                click.Argument(["inputs"], nargs=-1, required=True, metavar="INPUT...")
            )
        super().__init__(
            name,
            params=parameters,
            help=read_description(target),
            callback=partial(self._run, target),
        )

    def make_context(self, info_name: str | None, args: list[str], *more: Any, **extra: Any) -> Any:
        """A plugin that runs a method has that method's options too."""
        command: click.Command = self
        if hasattr(self.target, "with_method"):
            words = [
                part for word in args for part in word.split("=", word.startswith("--method="))
            ]
            named = [name for flag, name in pairwise(words) if flag == "--method"]
            command = _Command(str(self.name), self.target.with_method(*named[-1:]))
        return click.Command.make_context(command, info_name, args, *more, **extra)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Let `--observations a.nc b.nc` mean both files, once INPUT has been given."""
        kinds = {
            flag: each.kind
            for options in self.sections.values()
            for each in options
            for flag in _flags(each)
        }
        spelt: list[str] = []
        flag, values, has_input = "", 0, False
        for word in args:
            expects_value = kinds.get(flag, "flag") != "flag" and not values
            if word.startswith("-") and not expects_value:
                flag, values = word.partition("=")[0], int("=" in word)
            elif expects_value:
                values = 1
            elif has_input and kinds.get(flag) == "cube":
                spelt.append(flag)
            else:
                flag, has_input = "", True
            spelt.append(word)
        return super().parse_args(ctx, spelt)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {each.name: each.get_help_record(ctx) for each in self.get_params(ctx)}
        for title, options in self.sections.items():
            if rows := [row for option in options if (row := records[option.name])]:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def _run(
        self, target: Callable[..., Any], /, inputs: tuple[str, ...] = (), **given: Any
    ) -> None:
        from aftercast.cli.arguments import check_arguments, load_arguments, with_further_inputs

        chosen = {
            title: {
                each.name: _value(each, given[each.name])
                for each in options
                if given[each.name] not in (None, ())
            }
            for title, options in self.sections.items()
        }
        reading = Reading(**check_arguments(Reading, chosen.get("Reading", {})))
        running = Running(**check_arguments(Running, chosen["Running"]))
        writing = Writing(**check_arguments(Writing, chosen.get("Output", {})))
        arguments = check_arguments(target, chosen["Options"])
        with running.applied():
            from aftercast.cli.overwriting import Sources

            sources = Sources.of(target, inputs, arguments, reading)
            sources.check_paths(writing.output)
            if not self.is_plugin:
                supplied = {"inputs": inputs, "reading": reading}
                wanted = {
                    each.name: supplied[each.name]
                    for each in list_options(target)
                    if each.name in supplied
                }
                target(**load_arguments(target, arguments, reading), **wanted)
                return
            from aftercast.cli.printing import deliver
            from aftercast.io.loading import load_input

            first, arguments = with_further_inputs(target, inputs, arguments)
            plugin = target(**load_arguments(target, arguments, reading))
            result = plugin.process(load_input(first, reading))
            sources.check_result(writing.output, result)
            deliver(result, plugin, writing)


def build_command(name: str, target: Callable[..., Any]) -> click.Command:
    """The command for a plugin class, or for a function in the `aftercast.commands` group.

    A function's argument `inputs` gets the INPUT files, and `reading` the reading options.
    """
    return _Command(name, target)


def _flags(option: Option) -> list[str]:
    return ["-o", option.flag] if option.name == "output" else [option.flag]


def _parameter(option: Option) -> click.Option:
    if option.kind == "flag":
        flag = f"{option.flag}/--no-{option.flag[2:]}" if option.default is True else option.flag
        return click.Option([flag, option.name], is_flag=True, default=None, help=option.help)
    metavar = "|".join(map(str, option.choices)) or _METAVARS.get(option.kind, option.kind.upper())
    notes = f" One of: {metavar.replace('|', ', ')}." if len(metavar) > 24 else ""
    if not option.required and option.default not in (None, ()):
        default = ",".join(map(str, option.default)) if option.many else option.default
        notes += f" [default: {default}]"
    return click.Option(
        [*_flags(option), option.name],
        metavar=("NAME" if len(metavar) > 24 else metavar)
        + ",..." * (option.many and option.kind != "cube" and not option.unsplit),
        multiple=option.many or option.kind == "cube",
        required=option.required and not option.may_be_late,
        help=option.help + notes,
    )


def _value(option: Option, value: Any) -> Any:
    return (
        ",".join(value) if option.many and option.kind != "cube" and not option.unsplit else value
    )

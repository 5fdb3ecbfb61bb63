"""Fills the reference page from the code when the site is built."""

import html
import inspect

import aftercast
from aftercast import learning, registry, testing
from aftercast.cli.command import SHARED_OPTIONS
from aftercast.labels.attributes import ATTRIBUTES
from aftercast.options import list_options, read_description


def _options(target):
    rows = []
    for option in list_options(target):
        if option.name not in ("inputs", "reading"):
            default = (
                "required"
                if option.required
                else ""
                if option.default in (None, ())
                else f"`{option.default}`"
            )
            kind = (
                ", ".join(f"`{each}`" for each in option.choices)
                or option.kind + " list" * option.many
            )
            rows.append(
                f"| `{option.flag}` | {kind} | {default} |"
                f" {html.escape(option.help).replace('|', '&#124;')} |"
            )
    return (
        "\n".join(["| Option | Takes | Default | Meaning |", "|---|---|---|---|", *rows])
        if rows
        else ""
    )


def _sections():
    groups = {
        "Plugins": registry.PLUGINS,
        "Methods": registry.METHODS,
        "Other commands": registry.COMMANDS,
    }
    for title, group in groups.items():
        yield f"## {title}"
        for name in registry.entry_points(group):
            target = registry.load_entry(name, group)
            python = (
                f"In Python: `aftercast_plugins.{target.__name__}`."
                if group != registry.COMMANDS
                else ""
            )
            heading = f"--method {name}" if group == registry.METHODS else name
            yield from (f"### {heading}", read_description(target), python, _options(target))
    yield "## Options of every plugin's command"
    for title, holder in SHARED_OPTIONS.items():
        yield from (f"### {title}", _options(holder))
    yield "## Python"
    yield from _names(aftercast)
    yield "## For the authors of methods"
    yield from (*_names(learning), *_names(testing))
    yield from ("## Attributes", _tabulate_attributes())


def _tabulate_attributes():
    rows = [
        f"| `{name}` | {', '.join(attribute.holders)} | {'yes' if attribute.is_stored else 'no'} |"
        f" {attribute.meaning} |"
        for name, attribute in ATTRIBUTES.items()
    ]
    return "\n".join(["| Attribute | On | In files | Meaning |", "|---|---|---|---|", *rows])


def _names(package):
    for name in package.__all__:
        target = getattr(package, name)
        parameters = (
            inspect.signature(target).parameters.values() if inspect.isfunction(target) else None
        )
        call = (
            ""
            if parameters is None
            else str(
                inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
            )
        )
        yield from (
            f"### {package.__name__}.{name}",
            f"`{name}{call}`" * bool(call),
            f"```text\n{inspect.getdoc(target)}\n```" * _is_described(target),
        )


def _is_described(target):
    return (inspect.isclass(target) or inspect.isfunction(target)) and bool(target.__doc__)


def on_page_markdown(markdown, page, **_context):
    return (
        "\n\n".join([markdown, *_sections()]) if page.file.src_uri == "reference.md" else markdown
    )

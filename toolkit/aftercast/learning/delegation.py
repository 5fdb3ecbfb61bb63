"""Plugins that run a method, and take that method's options as their own."""

import inspect
from functools import cache
from typing import Any, ClassVar, get_type_hints

from iris.cube import Cube

from aftercast.errors import OptionError
from aftercast.learning.method import Method, method_named
from aftercast.learning.suspicion import warn_of_slips
from aftercast.options import argument_lines, description_of, options_of
from aftercast.plugin import Plugin

DEFAULT_METHOD = "auto"


class RunsMethod(Plugin):
    """
    Args:
        method: Which method. `--method NAME --help` shows its options, and `aftercast list` names
            them all. In Python it may be a constructed method.
    """

    method: Any = DEFAULT_METHOD

    _own_class: ClassVar[Any] = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls._own_class is None:
            shared = argument_lines({each.name: each.help for each in options_of(Method)})
            text = inspect.cleandoc(cls.__doc__ or "")
            cls.__doc__ = (
                f"{text}\n\nAlso the method's own options, and those of every method:\n{shared}"
            )

    def __new__(cls, **given: Any) -> Any:
        method = given.get("method", DEFAULT_METHOD)
        return object.__new__(cls.with_method(method) if isinstance(method, str) else cls)

    @classmethod
    def with_method(cls, name: str = DEFAULT_METHOD) -> Any:
        """This plugin with that method's options among its own."""
        return _with_options(cls._own_class or cls, method_named(name))

    def check_options(self) -> None:
        self._method()

    def _method_for(self, history: Cube) -> Method:
        method = self._method()
        warn_of_slips(history, method.observations, method.predictors, method.bounds)
        return method

    def _method(self) -> Method:
        if isinstance(self.method, Method):
            return self.method
        if not isinstance(self.method, str):
            raise OptionError(
                f"--method: expected a name or a constructed method; found {self.method!r}."
            )
        method = method_named(self.method)
        return method(**{each.name: getattr(self, each.name) for each in options_of(method)})


@cache
def _with_options(plugin: type, method: type) -> type:
    own = {each.name for each in options_of(plugin)}
    added = [each for each in options_of(method) if each.name not in own]
    hints = get_type_hints(method, include_extras=True)
    helps = "".join(f"    {each.name}: {each.help}\n" for each in added)
    about = f"{description_of(plugin)}\n\nThe method: {description_of(method)}"
    members = {each.name: each.default for each in added if not each.required} | {
        "__annotations__": {each.name: hints[each.name] for each in added},
        "__doc__": f"{about}\n\nArgs:\n{helps}",
        "__module__": plugin.__module__,
        "_own_class": plugin,
    }
    return type(plugin.__name__, (plugin,), members)

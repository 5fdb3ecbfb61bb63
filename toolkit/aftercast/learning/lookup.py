"""From whatever a user gives as `method` to a constructed method, and the plugins that run one."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import field
from functools import wraps
from typing import Any

from iris.cube import Cube

from aftercast import registry
from aftercast.errors import OptionError, suggest_spelling
from aftercast.learning.checks import check_training_inputs
from aftercast.learning.method import Method, defined_methods
from aftercast.learning.tabular.learner import Learner, find_learner, is_learner_name
from aftercast.learning.tabular.method import LearnerMethod
from aftercast.learning.tabular.regressors import Regressor
from aftercast.options import CallWithOptions, Option, format_help, list_options, read_description
from aftercast.plugin import Plugin, convert_option, show_changed_options

DEFAULT_METHOD = "auto"


def find_method(name: str) -> type[Method] | type[Learner]:
    """Return the class of the method, or else of the learner, that has this name."""
    if name in registry.entry_points(registry.METHODS):
        method = registry.load_entry(name, registry.METHODS)
        if not (isinstance(method, type) and issubclass(method, Method)):
            raise OptionError(f"The method {name!r} is no subclass of aftercast.learning.Method.")
        return method
    if name in defined_methods:
        return defined_methods[name]
    if is_learner_name(name):
        return find_learner(name)
    names = registry.method_entries()
    raise OptionError(
        f"There is no method {name!r}; found {', '.join(names)}.{suggest_spelling(name, names)}"
    )


def list_method_options(method: Any) -> list[Option]:
    """List the options that `build_method` takes with this method."""
    method = find_method(method) if isinstance(method, str) else method
    method_class = method if isinstance(method, type) else type(method)
    if issubclass(method_class, Method):
        return list(list_options(method_class))
    options = [option for option in list_options(LearnerMethod) if option.name != "learner"]
    if isinstance(method, type) and issubclass(method, Learner):
        options += list_options(method)
    return options


def build_method(method: Any, options: Mapping[str, Any]) -> Method:
    """Construct a method with these options.

    Args:
        method: A method or a learner, as its name, its class or an instance; or a scikit-learn
            regressor. Any options replace those that a method's instance has.
        options: For the constructor.
    """
    method = find_method(method) if isinstance(method, str) else method
    if isinstance(method, Method):
        return _replace_options(method, options)
    if isinstance(method, type) and issubclass(method, Method):
        return method(**options)
    if isinstance(method, type) and issubclass(method, Learner):
        options = dict(options)
        names = options.keys() & {option.name for option in list_options(method)}
        method = method(**{name: options.pop(name) for name in names})
    elif not isinstance(method, Learner):
        if isinstance(method, type) or not (hasattr(method, "fit") and hasattr(method, "predict")):
            raise OptionError(
                "--method: expected a name, a method, a learner or a constructed scikit-learn"
                f" regressor; found {method!r}."
            )
        method = Regressor(estimator=method)
    return LearnerMethod(learner=method, **options)


def _replace_options(method: Method, options: Mapping[str, Any]) -> Method:
    if not options:
        return method
    present = {option.name: getattr(method, option.name) for option in list_options(type(method))}
    return type(method)(**present | dict(options))


def _accept_method_options(constructor: Callable[..., None]) -> Callable[..., None]:
    """Wrap a plugin's constructor, so that it keeps any further keywords for the method."""
    signature = inspect.signature(constructor)

    @wraps(constructor)
    def construct(self: "RunsMethod", **keywords: Any) -> None:
        self.method_options = {
            name: keywords.pop(name) for name in list(keywords) if name not in signature.parameters
        }
        constructor(self, **keywords)

    further = inspect.Parameter("method_options", inspect.Parameter.VAR_KEYWORD, annotation=Any)
    parameters = [*signature.parameters.values(), further]
    construct.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return construct


class RunsMethod(Plugin):
    """
    Args:
        method: Which method. `--method NAME --help` shows its options, and `aftercast list` names
            them all. In Python it may also be a method, a learner or a scikit-learn regressor.
        observations: What happened, matched to the forecasts by site and valid time. It is
            required, unless a constructed method has its own.
    """

    method: Any = DEFAULT_METHOD
    observations: Cube | None = None
    method_options: dict[str, Any] = field(init=False)

    @classmethod
    def _generate_constructor(cls) -> None:
        super()._generate_constructor()
        cls.__init__ = _accept_method_options(cls.__init__)  # type: ignore[method-assign]
        shared_options = (option for option in list_options(Method) if not option.required)
        shared_help = format_help({option.name: option.help for option in shared_options})
        cls.__doc__ = (
            f"{inspect.cleandoc(cls.__doc__ or '')}\n\nFurther keywords go to the method. It has"
            f" options of its own, and those of every method:\n{shared_help}"
        )

    @classmethod
    def with_method(cls, name: str = DEFAULT_METHOD) -> CallWithOptions:
        """Return this plugin's constructor with that method's options listed beside its own."""
        options = {option.name: option for option in list_options(cls)}
        del options["observations"]  # the method's own option, which is required, takes its place
        for option in list_method_options(name):
            options.setdefault(option.name, option)
        description = (
            f"{read_description(cls)}\n\nThe method: {read_description(find_method(name))}"
        )
        return CallWithOptions(cls, {"method": name}, tuple(options.values()), description)

    def check_options(self) -> None:
        # The method is constructed at each use, but xarray's objects should become cubes only once.
        for option in list_method_options(self.method):
            if option.name in self.method_options:
                value = self.method_options[option.name]
                self.method_options[option.name] = convert_option(option, value)
        self._build_method()

    def __getattr__(self, name: str) -> Any:
        """Read one of the method's options as if it were this plugin's."""
        is_constructed = "method" in vars(self)  # it is not while it is being unpickled
        if is_constructed and name in {option.name for option in list_method_options(self.method)}:
            method: Any = self._build_method()
            return getattr(method if hasattr(method, name) else method.learner, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _build_method(self) -> Method:
        options = dict(self.method_options)
        if self.observations is not None:
            options["observations"] = self.observations
        elif not isinstance(self.method, Method):
            raise OptionError("The option --observations is required.")
        return build_method(self.method, options)

    def _prepare_method(self, history: Cube) -> Method:
        """Construct the method, and warn of any likely slip in what it will be trained on."""
        method = self._build_method()
        check_training_inputs(history, method.observations, method.predictors, method.bounds)
        return method

    def _show_options(self) -> list[str]:
        method = self._build_method()
        holders = [method.learner, method] if isinstance(method, LearnerMethod) else [method]
        shown = show_changed_options(self)
        for holder in holders:
            shown += show_changed_options(holder, self.method_options)
        return shown

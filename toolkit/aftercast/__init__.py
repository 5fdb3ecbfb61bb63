"""Aftercast: calibrate ensemble weather forecasts, make them coherent, and score them.

This package is the framework. The methods are in `aftercast_plugins`.
"""

from aftercast.lazy_imports import lazy_attributes

__version__ = "1.0.0"

_HOMES = {
    "AftercastError": "errors",
    "AftercastWarning": "errors",
    "DataError": "errors",
    "FileError": "errors",
    "MismatchError": "errors",
    "OptionError": "errors",
    "Chain": "chain",
    "Plugin": "plugin",
    "Field": "cubes.field",
    "get_plugin": "registry",
    "plugin_names": "registry",
    "load": "io.loading",
    "load_all": "io.loading",
    "as_cube": "io.in_memory",
    "save": "io.saving",
}
__all__ = list(_HOMES)
__getattr__ = lazy_attributes(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__

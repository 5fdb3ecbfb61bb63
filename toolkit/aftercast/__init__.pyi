# The public names. `__init__.py` reads this list, and imports each name on first use.

from .cubes.field import Field
from .errors import (
    AftercastError,
    AftercastWarning,
    DataError,
    FallbackWarning,
    FileError,
    LookAheadWarning,
    MismatchError,
    NoGainWarning,
    OptionError,
    StageWarning,
)
from .io.in_memory import as_cube, to_dataframe, to_xarray
from .io.loading import load, load_all
from .io.saving import save
from .learning.apply import Apply
from .learning.hindcast import Hindcast
from .learning.train import Train
from .plugin import Chain, Plugin
from .registry import get_plugin, plugin_names
from .shortcuts import plot, score

__all__ = [
    "AftercastError",
    "AftercastWarning",
    "Apply",
    "Chain",
    "DataError",
    "FallbackWarning",
    "Field",
    "FileError",
    "Hindcast",
    "LookAheadWarning",
    "MismatchError",
    "NoGainWarning",
    "OptionError",
    "Plugin",
    "StageWarning",
    "Train",
    "as_cube",
    "get_plugin",
    "load",
    "load_all",
    "plot",
    "plugin_names",
    "save",
    "score",
    "to_dataframe",
    "to_xarray",
]

__version__: str

"""Aftercast: calibrate ensemble weather forecasts, make them coherent, and score them.

This package is the framework. The methods are in `aftercast_plugins`.
"""

import lazy_loader

from aftercast.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

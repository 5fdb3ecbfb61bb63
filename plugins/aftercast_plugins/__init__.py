"""Aftercast's methods. Each is a plugin: options go to the constructor, a cube to `process`."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""The release number, apart from `__init__.py` so that any module can import it."""

__version__ = "1.2.0.dev0"

"""The toolkit's own plugins, so that every plugin can be imported from one place."""

from aftercast import Apply, Hindcast, Train

__all__ = ["Apply", "Hindcast", "Train"]

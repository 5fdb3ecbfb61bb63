"""For the authors of methods: a small archive, and the checks that every method must pass."""

from aftercast.testing.archives import small_archive
from aftercast.testing.checks import check_method

__all__ = ["check_method", "small_archive"]

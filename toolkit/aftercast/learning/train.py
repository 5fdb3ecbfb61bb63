"""`train`: a stored model from any method."""

from iris.cube import Cube

from aftercast.cubes.model_tables import summary_of
from aftercast.learning.windows import Archive, WindowOptions
from aftercast.times import Time, timestamp


class Train(WindowOptions):
    """Learn a calibration from past forecasts and observations, for `apply`.

    The input is an archive of members, percentiles, probabilities, a distribution or single
    values. The command prints what was learnt.

    Args:
        until: Train on what was known at this time. --window and --season count from it, and by
            default from the last run.
    """

    until: Time | None = None

    def process(self, cube: Cube) -> Cube:
        method = self._prepare_method(cube)
        if self.until is None and self.window is None and self.season is None:
            return method.process(cube)
        archive = Archive.read(method, cube)
        if self.until is not None:
            return self._train_at(timestamp(self.until), archive)
        after_last_run = archive.forecasts.timing.runs[-1] + 1
        return self._train_at(after_last_run, archive, with_later_observations=True)

    def tabulate(self, result: Cube) -> Cube:
        methods_table = self._build_method().tabulate(result)
        return summary_of(result) if methods_table is None else methods_table

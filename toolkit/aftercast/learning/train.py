"""`train`: a stored model from any method."""

from iris.cube import Cube

from aftercast.cubes.model_tables import summary_of
from aftercast.learning.past import Archive, ChoosesPast
from aftercast.times import Time, timestamp


class Train(ChoosesPast):
    """Learn a calibration from past forecasts and observations, for `apply`.

    The input is an archive of members, percentiles, probabilities, a distribution or single
    values. The command prints what was learnt.

    Args:
        until: Train on what was known at this time. --window and --season count from it, and by
            default from the last run.
    """

    until: Time | None = None

    def process(self, cube: Cube) -> Cube:
        method = self._method_for(cube)
        if self.until is None and self.window is None and self.season is None:
            return method.process(cube)
        archive = Archive.of(method, cube)
        if self.until is not None:
            return self._trained_at(timestamp(self.until), archive)
        return self._trained_at(archive.forecasts.timing.runs[-1] + 1, archive, hindsight=True)

    def tabulate(self, result: Cube) -> Cube:
        own = self._method().tabulate(result)
        return summary_of(result) if own is None else own

"""`blend`: cycles or models, with weights."""

from collections.abc import Sequence

import numpy as np
from iris.cube import Cube

from aftercast import Apply
from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.errors import OptionError
from aftercast.labels.timing import Timing
from aftercast.mixins.by_lead import ByLead
from aftercast.times import Time, timestamp
from aftercast_plugins.blending.mixing import mixed
from aftercast_plugins.blending.record import with_record
from aftercast_plugins.blending.sources import SourceOptions, side_by_side


class Blend(SourceOptions):
    """Blend cycles or models by valid time: the weighted mean of their distributions.

    The result is probabilities if any input is, single values if all are, and otherwise
    percentiles. Where an input is missing, its weight goes to the others.

    Args:
        weights: One for each input, in their order, or for each run of one input, from the oldest.
            They may vary with the result's lead, as in 0h=4,1,24h=1,4. By default equal.
        beta: Put the blend's probabilities through the beta distribution function of these two
            parameters, which may vary likewise.
        model: Weights and beta that were learnt, by `train --method blend`. Inputs that name
            their models may come in any order, and some may be missing.
        cycle: The result's run. By default the latest.
    """

    weights: Sequence[str] = ()
    beta: Sequence[str] = ()
    model: Cube | None = None
    cycle: Time | None = None

    def check_options(self) -> None:
        if self.model is not None and (self.weights or self.beta or self.runs or self.cycle):
            raise OptionError("--model takes the place of --weights, --beta, --runs and --cycle.")
        if self.weights and not ByLead.parse(self.weights, "--weights").rows.sum(axis=1).all():
            raise OptionError("--weights: at each lead one must be above 0.")
        if self.beta and not ByLead.parse(self.beta, "--beta", 2).rows.all():
            raise OptionError("--beta: both must be above 0.")

    def process(self, cube: Cube) -> Cube:
        if self.model is not None:
            return Apply(model=self.model, predictors=self.with_).process(cube)
        cycle = None if self.cycle is None else timestamp(self.cycle)
        sources, timing = side_by_side(cube, self.with_, self.runs, cycle)
        if len(sources) < 2 and not (self.beta or self.cycle):
            warn("There is only one run of one model, and so nothing to blend.")
        weights = _at(timing, self.weights or ["1"] * len(sources), "--weights", len(sources))
        shapes = _at(timing, self.beta or ["1", "1"], "--beta", 2)
        result = mixed([each.at(timing) for each in sources], weights, shapes)
        if timing.runs.size == 1:
            result = with_record(result, sources, weights[0, 0] / weights[0, 0].sum())
        return result.to_cube()


def _at(timing: Timing, words: Sequence[str], flag: str, width: int) -> Array:
    numbers = ByLead.parse(words, flag, width).at(timing.leads)
    return np.broadcast_to(numbers, (timing.runs.size, *numbers.shape))

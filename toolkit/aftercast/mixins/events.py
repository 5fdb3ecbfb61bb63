"""The options that define events by thresholds."""

from collections.abc import Sequence

import numpy as np

from aftercast.compute.notes import warn
from aftercast.cubes.field import Field
from aftercast.errors import OptionError
from aftercast.labels.forms import Form, Relation
from aftercast.labels.unit_names import stated_units
from aftercast.plugin import Plugin


class EventOptions(Plugin):
    """
    Args:
        thresholds: The thresholds. A forecast of probabilities has its own by default.
        threshold_units: Their units, if not the forecast's.
        relation: Which side of a threshold is the event. By default greater_than.
    """

    thresholds: Sequence[float] = ()
    threshold_units: str | None = None
    relation: Relation | None = None

    def _events(self, field: Field) -> Form:
        """Return the thresholds, rising and in the field's units, with their relation."""
        has_thresholds = field.form.kind == "probabilities"
        if not self.thresholds and not has_thresholds:
            raise OptionError("The option --thresholds is required.")
        thresholds = np.unique(self.thresholds) if self.thresholds else field.form.labels
        if self.thresholds and self.threshold_units:
            units = stated_units(self.threshold_units)
            thresholds = field.quantity.units_from(units, "the thresholds")(thresholds)
        if field.quantity.wrong_scale(thresholds).any():
            warn(
                f"Some thresholds are impossible in {field.quantity.units}. See --threshold-units."
            )
        relation = self.relation or (field.form.relation if has_thresholds else "greater_than")
        return Form("probabilities", thresholds, relation=relation)

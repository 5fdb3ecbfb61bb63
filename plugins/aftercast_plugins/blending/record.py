"""What went into a blend, as IMPROVER records it."""

from dataclasses import replace

from iris.coords import AuxCoord

from aftercast import Field
from aftercast.compute.arrays import Array
from aftercast.labels.points import Placed
from aftercast.labels.timing import BLEND_TIME, EPOCH
from aftercast.times import as_datetime
from aftercast_plugins.blending.sources import MODEL, Source

# A line of MODEL:RUN:WEIGHT for each part.
_RECORD = "mosg__model_run"


def with_record(blend: Field, sources: list[Source], weights: Array) -> Field:
    """Of one run. The weights are those of the first lead."""
    mark = Placed(AuxCoord(blend.timing.runs, long_name=BLEND_TIME, units=EPOCH), ())
    blend = replace(blend, points=replace(blend.points, coords=(*blend.points.coords, mark)))
    models = [str(each.field.attributes.get(MODEL, "")) for each in sources]
    recorded = any(_RECORD in each.field.attributes for each in sources)
    if not all(models) or (len(set(models)) == 1 and not recorded):
        return blend
    shares: dict[str, float] = {}
    for source, model, weight in zip(sources, models, weights, strict=True):
        run = as_datetime(source.field.timing.runs[source.run[0]])
        lines = str(source.field.attributes.get(_RECORD, f"{model}:{run:%Y%m%dT%H%MZ}:")).split()
        for part, _, share in (each.rpartition(":") for each in lines):
            own = float(share) if share.replace(".", "", 1).isdecimal() else 1 / len(lines)
            shares[part] = shares.get(part, 0) + weight * own
    record = "\n".join(f"{part}:{share:.3f}" for part, share in sorted(shares.items()))
    names = " ".join(sorted({name for each in models for name in each.split()}))
    return blend.with_attributes(**{MODEL: names, _RECORD: record})

"""Reforecasts, which hang the runs of earlier years on an axis beside today's run."""

from dataclasses import replace

import numpy as np

from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.errors import DataError
from aftercast.io.cf.dataset import Labelled, Variable
from aftercast.io.cf.metadata import units_of
from aftercast.io.cf.roles import YEAR, is_date
from aftercast.labels.timing import EPOCH, LEAD, LEAD_NAMES, RUN, RUN_NAMES, VALID_NAMES, to_seconds
from aftercast.times import DAY

# As many as ECMWF, and so EUPPBench, has.
_USUAL_YEARS = 20
_NAMES = {YEAR, "hdate", "hindcast_year"}


def with_real_runs(variable: Labelled) -> Labelled:
    """Each field under the run that it started from, in place of a year and a nominal run."""
    labels = variable.labels
    year = next((v for v in labels if v.names & _NAMES and len(v.dims) <= 1), None)
    dates = [v for v in labels if is_date(v) and v.names & {*RUN_NAMES, *VALID_NAMES}]
    if year is None or not dates:
        return variable
    # Of `time` and `valid_time`, the run is the one that does not go by lead.
    nominal = min(dates, key=lambda each: (not each.names & set(RUN_NAMES), len(each.dims)))
    led = len(dates) > 1 or any(each.names & set(LEAD_NAMES) for each in labels)
    # A year along the times only repeats them, and so may a single one.
    if set(year.dims) & set(nominal.dims) or not (year.dims or (led and is_date(year))):
        return variable
    if not led:
        warn(f"The axis {year.name} is not read as a reforecast's, since there is no lead time.")
        return variable
    stamps = _stamps(nominal)[..., None]
    runs = _earlier(stamps, year).reshape(nominal.values.shape + year.values.shape)
    run = Variable(RUN, nominal.dims + year.dims, runs, {"units": str(EPOCH)})
    kept = [each for each in labels if each is not year and each not in dates]
    leads = [each for each in kept if each.names & set(LEAD_NAMES)]
    valid = next((each for each in dates if each is not nominal), None)
    # Valid times follow from the leads, unless they are the only word on them or on a period.
    if valid and (valid.bounds is not None or not leads):
        kept = [*(each for each in kept if each not in leads), _leads_from(valid, nominal, year)]
    return replace(variable, labels=(*kept, run))


def _stamps(label: Variable, values: Array | None = None) -> Array:
    factor, offset = to_seconds(units_of(label.attributes))
    values = label.values if values is None else values
    if np.ma.is_masked(values):
        raise DataError(f"{label.name} has missing values; a reforecast needs them all.")
    return np.rint(np.asarray(values, float) * factor + offset).astype(np.int64)


def _earlier(stamps: Array, year: Variable) -> Array:
    """The same day and hour in each of the years."""
    if is_date(year):
        return np.asarray(_stamps(year).ravel() // DAY * DAY + stamps % DAY)
    numbers = np.asarray(year.values).astype(int).ravel()
    moments = stamps.astype("datetime64[s]")
    month = moments.astype("datetime64[M]")
    if numbers.min() > 1000:
        back = moments.astype("datetime64[Y]").astype(int) + 1970 - numbers
    elif numbers.min() >= 1:
        back = numbers.max() + 1 - numbers
        if numbers.max() != _USUAL_YEARS:
            warn(
                f"{year.name} {numbers.max()} is taken as the year before each run, and lower "
                "numbers as earlier years. If some were cut off, label them by calendar year."
            )
    else:
        raise DataError(
            f"{year.name} should count from 1, oldest first, or be calendar years; found"
            f" {numbers.min()}."
        )
    earlier = month - 12 * back
    start, end = ((earlier + step).astype("datetime64[s]").astype(np.int64) for step in (0, 1))
    since = stamps - month.astype("datetime64[s]").astype(np.int64)
    return np.asarray(start + since - DAY * (start + since >= end))  # 29 February


def _leads_from(valid: Variable, nominal: Variable, year: Variable) -> Variable:
    if set(year.dims) & set(valid.dims) or not set(nominal.dims) <= set(valid.dims):
        raise DataError(
            f"the lead times cannot be told from {valid.name}; add a `step` coordinate."
        )
    order = np.argsort([valid.dims.index(dim) for dim in nominal.dims])
    where = tuple(slice(None) if dim in nominal.dims else None for dim in valid.dims)
    runs = _stamps(nominal).transpose(order)[where]
    bounds = None if valid.bounds is None else _stamps(valid, valid.bounds) - runs[..., None]
    return Variable(LEAD, valid.dims, _stamps(valid) - runs, {"units": "s"}, bounds)

"""Penalised minimum-CRPS regression of the location and of the logarithm of the scale."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from aftercast.compute.arrays import Array, find
from aftercast.learning import Learner, LocationScale, Role, Rows
from aftercast_plugins.regression.loss import Loss, scores_and_slopes, to_location_scale

PENALTIES = (0.2, 0.01)
# The intercepts and anchors get this slight penalty, which keeps an all-dry fit finite.
_INTERCEPT_PENALTY = 1e-4
# These features have a sign, which says where the forecast goes and not how sure it is.
_SIGNED_ROLES = (
    Role.CHANGE,
    Role.MEMBER,
    Role.ERROR,
    Role.SITE_BIAS,
    Role.NEIGHBOURS_BIAS,
    Role.RECENT_BIAS,
)
# Sites or leads get fits of their own only if they have this many rows on average, and are no
# more than this many. A group with very few rows keeps the common fit.
_ROWS_PER_GROUP, _MOST_GROUPS, _FEWEST_ROWS_IN_GROUP = 100, 400, 20
# A weak penalty needs this many rows for each coefficient.
_ROWS_PER_FEATURE = 20
_MOST_STEPS, _TOLERANCE = 40, 1e-6
_LOCATION, _LOG_SCALE = 0, 1
# A group's key is its site's number times this, plus its lead's.
_KEYS_PER_SITE = 2**24


class Linear(Learner):
    """Fit one regression to all rows, and then, if asked, one for each site or lead.

    The groups' coefficients are drawn towards the common ones.

    Args:
        penalty: On the squares of the standardised coefficients.
        by_site: Give each site a fit of its own.
        by_lead: Give each lead a fit of its own.
        plain: Use only the forecast's mean and spread, as EMOS does.
    """

    penalty: float = 0.03
    by_site: bool = False
    by_lead: bool = False
    plain: bool = False

    complexity = 1
    # The first group is the common fit. The two parameters are the location and the log scale.
    dimensions: ClassVar = {
        "intercept": ("group", "parameter"),
        "slope": ("group", "parameter", "feature"),
        "group": ("group",),
        "parameter": ("parameter",),
    }

    @property
    def label(self) -> str:
        groups = [name for name, used in (("site", self.by_site), ("lead", self.by_lead)) if used]
        grouping = f"by {' and '.join(groups)}" if groups else "pooled"
        settings = "mean and spread alone" if self.plain else f"penalty {self.penalty:g}"
        return f"regression ({grouping}, {settings})"

    def list_variants(self, rows: Rows, pool: bool) -> Sequence["Linear"]:
        by_site, by_lead = _choose_grouping(rows, pool)
        like_emos = Linear(penalty=PENALTIES[0], by_site=by_site, by_lead=by_lead, plain=True)
        return [like_emos, *list_regressions(rows, PENALTIES, pool)]

    def fit(self, rows: Rows) -> Mapping[str, Any]:
        loss = Loss.for_rows(rows)
        is_free, is_used = self._select_coefficients(rows)
        y = loss.standardise(rows.y)
        start = np.zeros(is_used.shape)
        start[_LOCATION], start[_LOG_SCALE, 0] = loss.line, loss.log_scale
        penalties = np.where(is_free, _INTERCEPT_PENALTY, self.penalty)
        common = _minimise(loss, rows.x, y, is_used, start, penalties)

        by_site = bool(self.by_site and rows.site.min() >= 0)
        keys, coefficients = [-1], [common]
        if by_site or self.by_lead:
            group = _find_groups(rows, by_site, self.by_lead)
            order = np.argsort(group, kind="stable")
            for members in np.split(order, 1 + np.flatnonzero(np.diff(group[order]))):
                if members.size >= _FEWEST_ROWS_IN_GROUP:
                    penalties = np.where(is_free, 2 / members.size, self.penalty)
                    keys.append(group[members[0]])
                    coefficients.append(
                        _minimise(loss, rows.x[members], y[members], is_used, common, penalties)
                    )
        return _build_state(
            loss.origin, loss.unit, by_site, self.by_lead, keys, np.array(coefficients)
        )

    def predict(self, state: Mapping[str, Any], rows: Rows) -> LocationScale:
        intercept, slope = state["intercept"], state["slope"]
        if len(slope) == 1:
            location, log_scale = slope[0] @ rows.x.T + intercept[0, :, None]
        else:
            group_keys = _find_groups(rows, state["by_site"], state["by_lead"])
            group = 1 + find(group_keys, state["group"][1:])  # an unknown one gets the common fit
            location, log_scale = (
                intercept[group, parameter] + np.einsum("ij,ij->i", slope[group, parameter], rows.x)
                for parameter in (_LOCATION, _LOG_SCALE)
            )
        return to_location_scale(state, location, log_scale)

    def _select_coefficients(self, rows: Rows) -> tuple[Array, Array]:
        """Say which coefficients are unpenalised, and which are fitted at all."""
        is_free = np.zeros((2, len(rows.names)), bool)
        is_free[_LOCATION, rows.anchors] = True
        is_free[_LOG_SCALE, rows.columns_with_role(Role.SPREAD)] = True
        is_used = is_free.copy()
        if not self.plain:
            is_used |= rows.x[:5000].any(axis=0)  # a feature that never varied is all zero
        is_used[_LOG_SCALE, rows.columns_with_role(*_SIGNED_ROLES)] = False
        is_used[_LOG_SCALE, rows.columns_with_role(Role.MEAN)] = True
        return np.insert(is_free, 0, True, axis=1), np.insert(is_used, 0, True, axis=1)

    def _read_state_of_version_1(self, state: Mapping[str, Any]) -> Mapping[str, Any]:
        (origin, unit), (by_site, by_lead) = state["frame"], state["by"]
        keys = [-1, *state["groups"]]
        return _build_state(origin, unit, by_site, by_lead, keys, state["coefficients"])


def list_regressions(rows: Rows, penalties: Sequence[float], pool: bool) -> list[Linear]:
    """List the regressions worth trying, pooled ones first. `penalties` go from the firmest."""
    pooled = [Linear(penalty=penalty) for penalty in penalties]
    by_site, by_lead = _choose_grouping(rows, pool)
    if not (by_site or by_lead):
        return pooled
    group_count = np.unique(rows.site).size if by_site else 1
    group_count *= np.unique(rows.lead).size if by_lead else 1
    if len(rows) / group_count <= _ROWS_PER_FEATURE * len(rows.names):
        penalties = penalties[:1]
    grouped = [Linear(penalty=penalty, by_site=by_site, by_lead=by_lead) for penalty in penalties]
    return pooled + grouped


def _choose_grouping(rows: Rows, pool: bool) -> tuple[bool, bool]:
    """Say whether there are enough rows for a fit at each site, and then at each lead."""
    site_count, lead_count = np.unique(rows.site).size, np.unique(rows.lead).size
    most_groups = min(len(rows) / _ROWS_PER_GROUP, _MOST_GROUPS)
    by_site = 1 < site_count <= most_groups and not pool
    groups_with_leads = lead_count * site_count if by_site else lead_count
    return by_site, lead_count > 1 and groups_with_leads <= most_groups


def _find_groups(rows: Rows, by_site: bool, by_lead: bool) -> Array:
    keys = rows.site.astype(np.int64) * _KEYS_PER_SITE if by_site else np.zeros(len(rows), np.int64)
    return np.asarray(keys + rows.lead if by_lead else keys)


def _build_state(
    origin: float, unit: float, by_site: bool, by_lead: bool, keys: list[int], coefficients: Array
) -> Mapping[str, Any]:
    return {
        "origin": origin,
        "unit": unit,
        "by_site": bool(by_site),
        "by_lead": bool(by_lead),
        "group": np.array(keys, np.int64),
        "parameter": ["location", "log scale"],
        "intercept": coefficients[:, :, 0],
        "slope": coefficients[:, :, 1:],
    }


def _minimise(
    loss: Loss, x: Array, y: Array, is_used: Array, centre: Array, penalties: Array
) -> Array:
    """Minimise the mean CRPS plus penalty / 2 times the squared distance from `centre`.

    The last three arguments, and the result, are (parameter, intercept and feature). This is
    Newton's method, with steps that are cut back until they gain.
    """
    design = np.column_stack([np.ones(len(x), x.dtype), x])
    for_location, for_scale = (np.ascontiguousarray(design[:, columns]) for columns in is_used)
    split, start, penalty = for_location.shape[1], centre[is_used], penalties[is_used]

    def evaluate(point: Array) -> tuple[float, Array]:
        location = for_location @ point[:split].astype(x.dtype)
        log_scale = for_scale @ point[split:].astype(x.dtype)
        terms = scores_and_slopes(*loss.family, y, location, log_scale)
        return terms[0].mean() + 0.5 * penalty @ (point - start) ** 2, terms.astype(x.dtype)

    point = start
    value, terms = evaluate(point)
    for _ in range(_MOST_STEPS):
        _, by_location, by_scale, by_location_twice, by_scale_twice, by_both = terms
        gradient = np.append(by_location @ for_location, by_scale @ for_scale) / y.size
        gradient = gradient + penalty * (point - start)
        mixed = (for_location.T * by_both) @ for_scale
        curvature = np.block(
            [
                [(for_location.T * by_location_twice) @ for_location, mixed],
                [mixed.T, (for_scale.T * by_scale_twice) @ for_scale],
            ]
        )
        step = -np.linalg.solve(curvature / y.size + np.diag(penalty + 1e-5), gradient)
        if -gradient @ step < _TOLERANCE:
            point = point + step
            break
        step /= max(1, np.abs(step).max() / 2)
        new_value, new_terms = evaluate(point + step)
        while new_value >= value and -gradient @ step > _TOLERANCE:
            step /= 3
            new_value, new_terms = evaluate(point + step)
        if not new_value < value:
            break
        point, value, terms = point + step, new_value, new_terms
    coefficients = centre.copy()
    coefficients[is_used] = point
    return coefficients

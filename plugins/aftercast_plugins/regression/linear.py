"""Penalised minimum-CRPS regression of the location and of the logarithm of the scale."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from aftercast.compute.arrays import Array, find
from aftercast.compute.threads import map_threads
from aftercast.learning import FOLDS, Rows, anchors
from aftercast_plugins.regression.loss import Frame, prediction, scores_and_slopes

_FEWEST_OWN_CASES = 20
_MOST_STEPS, _TOLERANCE = 40, 1e-6
# The intercepts and anchors have this much of a penalty, which keeps an all-dry fit finite.
_HARDLY = 1e-4
_NOT_FOR_THE_SCALE = (": to ", "member ", "error", "bias")


@dataclass(frozen=True)
class Linear:
    """One fit for all cases; then, drawn towards that, one for each site or lead if asked."""

    penalty: float
    by_site: bool = False
    by_lead: bool = False
    # With the mean and spread alone it is EMOS.
    plain: bool = False

    def fit(self, rows: Rows, checked: int) -> tuple[dict[str, Array], Array]:
        held_out, head = np.empty((2, checked)), rows.at_most(checked)
        parts = [rows, *(rows.take(rows.fold != fold) for fold in range(FOLDS))]
        learnt, *others = map_threads(self._learnt, parts)
        for fold, own in enumerate(others):
            held_out[:, head.fold == fold] = self.predict(own, head.take(head.fold == fold))
        return learnt, held_out

    @staticmethod
    def predict(learnt: Mapping[str, Array], rows: Rows) -> Array:
        table = learnt["coefficients"]
        if len(table) == 1:
            return prediction(learnt["frame"], *(table[0, :, 1:] @ rows.x.T + table[0, :, :1]))
        own = 1 + find(_groups(rows, learnt["by"]), learnt["groups"])
        found = [
            table[own, at, 0] + np.einsum("ij,ij->i", table[own, at, 1:], rows.x) for at in (0, 1)
        ]
        return prediction(learnt["frame"], *found)

    def _learnt(self, rows: Rows) -> dict[str, Array]:
        names = ["", *rows.names]
        steady = rows.columns(*anchors(list(rows.names)))
        frame, varies = Frame.of(rows, steady), np.append(True, rows.x[:5000].any(axis=0))
        free = np.zeros((2, len(names)), bool)
        free[:, 0] = free[0, [1 + each for each in steady]] = free[
            1, [1 + v for v in rows.columns("log spread")]
        ] = True
        used = free | (varies & (not self.plain))
        used[1] &= [
            name.endswith("size") or not any(v in name for v in _NOT_FOR_THE_SCALE)
            for name in names
        ]
        used[1, 1] = True
        firm = np.where(free, _HARDLY, self.penalty)
        start = np.stack([frame.line, np.eye(len(names))[0] * frame.log_scale])
        solve = partial(_minimum, frame.family, used)
        pooled = solve(rows.x, frame.standard(rows.y), start, firm)
        by = np.array([self.by_site and rows.site.min() >= 0, self.by_lead], np.int64)
        keys, table = [], [pooled]
        if by.any():
            group = _groups(rows, by)
            order = np.argsort(group, kind="stable")
            for own in np.split(order, 1 + np.flatnonzero(np.diff(group[order]))):
                if own.size >= _FEWEST_OWN_CASES:
                    keys.append(group[own[0]])
                    near = np.where(free, 2 / own.size, self.penalty)
                    table.append(solve(rows.x[own], frame.standard(rows.y[own]), pooled, near))
        return {
            "frame": frame.figures,
            "by": by,
            "groups": np.array(keys, np.int64),
            "coefficients": np.array(table),
        }


def _groups(rows: Rows, by: Array) -> Array:
    return np.asarray(by[0] * rows.site.astype(np.int64) * 2**24 + by[1] * rows.lead)


def _minimum(
    family: tuple, used: Array, x: Array, y: Array, centre: Array, firmness: Array
) -> Array:
    """(2, 1 + predictor): of the mean CRPS plus firmness / 2 times the squares from `centre`."""
    full = np.column_stack([np.ones(len(x), x.dtype), x])
    left, right = (np.ascontiguousarray(full[:, each]) for each in used)
    count, point, firm = left.shape[1], centre[used], firmness[used]

    def evaluated(point: Array) -> tuple[float, Array]:
        parts = left @ point[:count].astype(x.dtype), right @ point[count:].astype(x.dtype)
        terms = scores_and_slopes(*family, y, *parts)
        return terms[0].mean() + 0.5 * firm @ (point - centre[used]) ** 2, terms.astype(x.dtype)

    value, terms = evaluated(point)
    for _ in range(_MOST_STEPS):
        slope = np.append(terms[1] @ left, terms[2] @ right) / y.size + firm * (
            point - centre[used]
        )
        mixed = (left.T * terms[5]) @ right
        curvature = np.block(
            [[(left.T * terms[3]) @ left, mixed], [mixed.T, (right.T * terms[4]) @ right]]
        )
        step = -np.linalg.solve(curvature / y.size + np.diag(firm + 1e-5), slope)
        if -slope @ step < _TOLERANCE:
            point = point + step
            break
        step /= max(1, np.abs(step).max() / 2)
        while (trial := evaluated(point + step))[0] >= value and -slope @ step > _TOLERANCE:
            step /= 3
        if not trial[0] < value:
            break
        point, (value, terms) = point + step, trial
    result = centre.copy()
    result[used] = point
    return result

"""What every method must do, whoever wrote it."""

import os
import pickle
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from iris.cube import Cube
from numpy.testing import assert_allclose, assert_array_equal

from aftercast.compute import blocks, threads
from aftercast.compute.notes import ignore_warnings
from aftercast.cubes.field import Field
from aftercast.errors import AftercastWarning
from aftercast.io.loading import load
from aftercast.io.saving import save
from aftercast.learning.apply import Apply
from aftercast.learning.hindcast import Hindcast
from aftercast.learning.lookup import build_method
from aftercast.learning.method import Method
from aftercast.learning.train import Train
from aftercast.testing.archives import small_archive

_START, _TRAINING_RUNS = "2024-02-20", 50


def check_method(method: Any, **options: Any) -> None:
    """Raise AssertionError, naming the check, if a method breaks one of Aftercast's rules.

    They are: no look-ahead; no leak between folds; any order or subset of sites; any units;
    missing members and observations; saving and loading; lazy input; any number of workers; the
    input left unchanged; and `train` then `apply` equal to `hindcast --train-once`.

    Args:
        method: The class of a method or of a learner, or its registered name.
        **options: For its constructor, apart from the observations.
    """
    with ignore_warnings(AftercastWarning):
        trial = _Trial(method, options)
        for check in _CHECKS:
            try:
                check(trial)
            except AssertionError as error:
                raise AssertionError(f"{check.__name__.strip('_')} fails: {error}") from error


class _Trial:
    def __init__(self, method: Any, options: dict[str, Any]) -> None:
        self._method, self._options = method, options
        self.raw, self.truth = small_archive()
        self.today = self.raw[_TRAINING_RUNS:]
        self.model = self.train(self.raw, self.truth)
        self.expected = _values(self.hindcast(self.raw, self.truth))

    def make(self, truth: Cube) -> Method:
        return build_method(self._method, {"observations": truth, **self._options})

    def train(self, raw: Cube, truth: Cube) -> Cube:
        return Train(method=self.make(truth), until=_START).process(raw)

    def hindcast(self, raw: Cube, truth: Cube) -> Cube:
        return Hindcast(method=self.make(truth), from_=_START, train_once=True).process(raw)

    def apply(self, model: Cube, today: Cube) -> Cube:
        return Apply(model=model, history=self.raw, observations=self.truth).process(today)


def _values(cube: Cube) -> Any:
    return np.asarray(Field.unscreened(cube).values)


def _train_then_apply(trial: _Trial) -> None:
    assert np.isfinite(trial.expected[:, :, :2]).all(), "some forecasts are missing"
    assert_array_equal(_values(trial.apply(trial.model, trial.today)), trial.expected)


def _no_look_ahead(trial: _Trial) -> None:
    raw, truth, known = trial.raw.copy(), trial.truth.copy(), 3
    raw.data[_TRAINING_RUNS + known :] += 5
    truth.data[_TRAINING_RUNS + known - 1 :] += 9
    assert_array_equal(_values(trial.hindcast(raw, truth))[:known], trial.expected[:known])


def _no_leak_between_folds(trial: _Trial) -> None:
    """Change the last fold's observations. Its first run cannot know them as recent errors."""
    changed = trial.truth.copy()
    changed.data[_TRAINING_RUNS:] += 9
    before, after = (
        _values(Hindcast(method=trial.make(truth), folds=6, from_=_START).process(trial.raw))[0]
        for truth in (trial.truth, changed)
    )
    assert_array_equal(after, before)


def _any_order_of_sites(trial: _Trial) -> None:
    order, other = [2, 0, 3, 1], [3, 2, 1, 0]
    found = trial.hindcast(trial.raw[..., order], trial.truth[..., other])
    assert_allclose(_values(found), trial.expected[..., order], 1e-5, 1e-6)


def _any_subset_of_sites(trial: _Trial) -> None:
    found = trial.apply(trial.model, trial.today[..., [3, 1]])
    assert_allclose(_values(found), trial.expected[..., [3, 1]], 1e-5, 1e-6)


def _any_units(trial: _Trial) -> None:
    today, truth = trial.today.copy(), trial.truth.copy()
    today.convert_units("knot")
    truth.convert_units("km h-1")
    found = Field.unscreened(trial.apply(trial.model, today))
    assert found.quantity.units == "knot", "the result is not in the forecast's units"
    back = found.in_units_of(found.quantity.in_units("m s-1"), "the result")
    assert_allclose(back.values, trial.expected, 1e-4, 1e-5)
    # Rounding may tip a tree's split in training, so most forecasts must agree, and not all.
    gaps = np.abs(_values(trial.hindcast(trial.raw, truth)) - trial.expected)
    assert np.nanquantile(gaps, 0.9) < 0.01, "the observations' units change the result"


def _missing_members_and_observations(trial: _Trial) -> None:
    generator, raw, truth = np.random.default_rng(0), trial.raw.copy(), trial.truth.copy()
    gaps = generator.random(raw.shape) < 0.1
    gaps[:, :, :2] = False
    gaps[[5, -1], 0, :, 0] = True
    raw.data = np.ma.masked_array(raw.data, gaps)
    truth.data = np.ma.masked_array(truth.data, generator.random(truth.shape) < 0.2)
    lost = ~np.isfinite(_values(trial.hindcast(raw, truth))).any(axis=2)
    assert_array_equal(
        lost, gaps[_TRAINING_RUNS:].all(axis=2), "only a forecast with no member is lost"
    )


def _save_and_load(trial: _Trial) -> None:
    with tempfile.TemporaryDirectory() as folder:
        save(trial.model, Path(folder, "model.nc"))
        found = _values(trial.apply(load(Path(folder, "model.nc")), trial.today))
    assert_allclose(found, trial.expected, 1e-4, 1e-4)


def _lazy_equals_eager(trial: _Trial) -> None:
    raw, truth = (cube.copy(cube.lazy_data()) for cube in (trial.raw, trial.truth))
    with mock.patch.object(blocks, "BLOCK_VALUES", 1000):
        found = trial.hindcast(raw, truth)
    assert found.has_lazy_data(), "the result of a lazy forecast is not lazy"
    assert_allclose(_values(pickle.loads(pickle.dumps(found))), trial.expected, 1e-5, 1e-6)


def _any_number_of_workers(trial: _Trial) -> None:
    for count in ("1", "2"):
        with mock.patch.dict(os.environ, {threads.VARIABLE: count}):
            assert_array_equal(_values(trial.hindcast(trial.raw, trial.truth)), trial.expected)


def _input_unchanged(trial: _Trial) -> None:
    model = trial.model.copy()
    trial.make(trial.truth).process(trial.raw)
    trial.apply(trial.model, trial.raw)
    assert (trial.raw, trial.truth) == small_archive(), "the archive or the observations changed"
    assert_array_equal(np.ma.filled(trial.model.data, 0), np.ma.filled(model.data, 0))


_CHECKS = (
    _train_then_apply,
    _no_look_ahead,
    _no_leak_between_folds,
    _any_order_of_sites,
    _any_subset_of_sites,
    _any_units,
    _missing_members_and_observations,
    _save_and_load,
    _lazy_equals_eager,
    _any_number_of_workers,
    _input_unchanged,
)

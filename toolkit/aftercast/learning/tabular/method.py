"""Methods that choose among learners by validation, and fit their choice for every tier."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from iris.cube import Cube

from aftercast import registry
from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.compute.progress import with_progress
from aftercast.compute.threads import one_blas_thread
from aftercast.cubes.model_tables import encode_summary
from aftercast.cubes.observations import Observations
from aftercast.errors import AftercastError, DataError, NoGainWarning, first_line
from aftercast.io.cf.bundles import can_store
from aftercast.labels.attributes import BOUNDS, CHOICE, METHOD, SELECTION, SUMMARY, VERSION
from aftercast.labels.quantities import Quantity
from aftercast.learning.inputs import aligned_predictors, forecast_field, target_of
from aftercast.learning.method import Given, Method
from aftercast.learning.tabular.dataset import Table, Tier, TrainingSet
from aftercast.learning.tabular.learner import Candidate, Learner, Rows, find_learner
from aftercast.learning.tabular.model import FORMAT, TabularModel
from aftercast.learning.tabular.predict import apply_tabular_model
from aftercast.learning.tabular.selection import (
    RAW,
    TIE,
    TRIAL_ROWS,
    Selection,
    choose_simplest,
    find_natural_bounds,
    list_likely_targets,
    score_averages,
)
from aftercast.learning.tabular.storage import read_model, write_model
from aftercast.learning.tabular.targets import Target, TargetName
from aftercast.learning.tabular.validation import (
    SCORED_ROWS,
    Fit,
    Validation,
    fit_for_use,
    validate,
)
from aftercast.learning.tabular.version_1 import OldLearner, read_version_1
from aftercast.times import DAY

log = logging.getLogger("aftercast")
_ROWS_FOR_EFFECTS = 500


class TabularMethod(Method):
    """A tabular method lists some candidates, and the toolkit validates, chooses and applies them.

    Args:
        predictors: Further fields, static or forecast, with or without members.
        pool: Give no site a fit of its own. Sites still differ by their predictors.
        min_cases: The fewest cases to learn from.
        distribution: The family of the predictive distribution. By default validation chooses.
        recent_errors: Whether recent errors may be predictors. `apply` then wants --history and
            --observations.
        seed: Of the random draws.
    """

    distribution: TargetName | None = None
    recent_errors: bool = True
    seed: int = 0

    # The classes of any candidates that are not subclasses of Learner, by their kinds.
    learners: ClassVar[Mapping[str, Any]] = {}
    # Whether averages of the learners, and the raw forecast, are candidates too.
    tries_averages: ClassVar[bool] = False
    may_stay_raw: ClassVar[bool] = False

    def candidates(self, rows: Rows) -> list[Candidate]:
        """List the candidates to try on these rows, from the simplest."""
        raise NotImplementedError(f"{type(self).__name__} has no candidates.")

    def scout(self) -> Candidate:
        """Return the quick candidate that probes the families. By default it is our simplest."""
        own_learners = map(find_learner, registry.own_names(registry.LEARNERS))
        return Candidate.of(min(own_learners, key=lambda learner: learner.complexity)())

    def learn(self, history: Cube) -> Cube:
        forecast, further_cubes = forecast_field(history, self.predictors)
        wanted = target_of(forecast, self.observations)
        if wanted is not forecast:
            warn(f"The input, {forecast.quantity.name}, only predicts {wanted.quantity.name}.")
        predictors = aligned_predictors(further_cubes, (), forecast)
        observations = Observations(self.observations, wanted)
        with one_blas_thread():
            timed = replace(forecast, timing=wanted.timing)
            training = TrainingSet(timed, predictors, observations, wanted is forecast, self.seed)
            training.require_enough(self.min_cases)
            model, selection, effects = self._choose_and_fit(training, wanted.quantity)

        cube = write_model(model, wanted, observations.latest(wanted.timing))
        if model.target.is_bounded:
            cube.attributes[BOUNDS] = np.array([model.target.low, model.target.high])
        cube.attributes[SELECTION] = selection.to_json()
        cube.attributes[CHOICE] = selection.describe()
        cube.attributes[SUMMARY] = self._summarise(selection, effects, training.case_count)
        log.info(cube.attributes[CHOICE])
        return cube

    @classmethod
    def apply(cls, model: Cube, forecast: Cube, given: Given) -> Cube:
        FORMAT.check(model)
        read = read_version_1 if int(model.attributes[VERSION]) == 1 else read_model
        try:
            labels, opened = read(model, cls._remake_learner)
        except AftercastError:
            raise
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise DataError("The model is damaged. Copy it again, or retrain it.") from error
        method = str(model.attributes.get(METHOD, cls.method_name()))
        return apply_tabular_model(labels, opened, forecast, given, method)

    @classmethod
    def _remake_learner(cls, kind: str, options: Mapping[str, Any]) -> Learner:
        learner = cls.learners[kind] if kind in cls.learners else find_learner(kind)
        return learner(**options) if issubclass(learner, Learner) else OldLearner(learner)

    def _choose_and_fit(
        self, training: TrainingSet, quantity: Quantity
    ) -> tuple[TabularModel, Selection, dict[str, float]]:
        """Return the model, what was chosen for it, and the effect of each feature."""
        scores = {RAW: training.score_raw(SCORED_ROWS)} if training.is_same_quantity else {}
        target, family_scores = self._choose_family(training, quantity)
        table = training.get_table(target, self.recent_errors)
        training.drop_other_tables(target)
        validations, candidate_scores = self._validate_tiers(table, target, training.observed)
        scores |= family_scores | candidate_scores

        fits = {
            tier: fit_for_use(validation, table.select_rows(tier, target), training.observed)
            for tier, validation in validations.items()
        }
        best_tier, best = next(iter(validations.items()))
        effects = _measure_effects(fits[best_tier], table.select_rows(best_tier, target))
        selection = Selection(
            candidate=best.label,
            learners=[part.candidate.kind for part in best.parts],
            family=target.name,
            recent_errors=best_tier == Tier.RECENT,
            scores={
                label: score if np.isfinite(score) else None for label, score in scores.items()
            },
        )
        if self.may_stay_raw and scores.get(RAW, np.inf) <= best.score * (1 + TIE):
            message = (
                "Nothing beats the raw forecast in validation, so the model leaves it as it is."
            )
            warn(message, NoGainWarning)
            fits = {}
            selection = replace(selection, candidate=RAW, learners=[], recent_errors=False)

        gaps = np.diff(training.forecast.timing.runs)
        model = TabularModel(
            input_quantity=training.forecast.quantity,
            predictor_units={
                name: str(field.quantity.units) for name, field in training.predictors.items()
            },
            target=target,
            plan=table.plan,
            features=table.features,
            scaling=table.scaling,
            sites=table.sites,
            point_of_site=training.point_of_site,
            usual_gap=float(np.quantile(gaps, 0.9)) if gaps.size else DAY,
            fits=fits,
        )
        return model, selection, effects

    def _choose_family(
        self, training: TrainingSet, quantity: Quantity
    ) -> tuple[Target, dict[str, float]]:
        """Return the family that was asked for or validates best, and any scores."""
        bounds = find_natural_bounds(quantity, training.observed, self.bounds)
        if self.distribution:
            is_plain = self.distribution in ("normal", "logistic")
            stays_unbounded = is_plain and not np.isfinite(self.bounds).any()
            return Target.named(
                self.distribution, *(self.bounds if stays_unbounded else bounds)
            ), {}
        trials, probe = {}, _adapt(self.scout())
        for target in list_likely_targets(quantity, *bounds):
            table = training.get_table(target, self.recent_errors)
            richest_tier = Tier.RECENT if Tier.RECENT in table.widths else Tier.SITE
            rows = table.select_rows(richest_tier, target).at_most(TRIAL_ROWS)
            trials[target] = validate([probe], rows, training.observed)
        best = choose_simplest(list(trials.values()))
        scores = {f"family: {target.name}": trial.score for target, trial in trials.items()}
        return next(target for target, trial in trials.items() if trial is best), scores

    def _validate_tiers(
        self, table: Table, target: Target, observed: Array
    ) -> tuple[dict[Tier, Validation], dict[str, float]]:
        """Choose the best candidate, and validate it for each set of available features."""
        tiers = [tier for tier in Tier if tier in table.widths]
        if table.widths[Tier.SITE] == table.widths[Tier.ANYWHERE]:
            tiers.remove(Tier.SITE)
        rows = table.select_rows(tiers[0], target)
        trials = self._compare_candidates(rows, observed)
        scores = {trial.label: trial.score for trial in trials}
        best, validations = choose_simplest(trials), {}
        del trials
        for tier in with_progress(tiers, "Fitting"):
            candidates = [part.candidate for part in best.parts]
            if tier == Tier.ANYWHERE and Tier.SITE in tiers:  # this tier serves whole grids
                quick = [
                    candidate for candidate in candidates if candidate.learner.is_quick_on_grids
                ]
                candidates = quick or candidates
            if tier == tiers[0] and len(rows) <= TRIAL_ROWS:
                validations[tier] = best
            else:
                validations[tier] = validate(candidates, table.select_rows(tier, target), observed)
        if Tier.RECENT in validations:
            score_without = validations[tiers[1]].score
            scores["the best, without recent errors"] = score_without
            if score_without <= validations[Tier.RECENT].score * (1 + TIE):
                del validations[Tier.RECENT]
        return validations, scores

    def _compare_candidates(self, rows: Rows, observed: Array) -> list[Validation]:
        """Validate each candidate on a sample of the rows, and then any averages of them."""
        candidates = [_adapt(candidate) for candidate in self.candidates(rows)]
        rows, trials = rows.at_most(TRIAL_ROWS), []
        has_several_kinds = len({candidate.kind for candidate in candidates}) > 1
        for candidate in with_progress(candidates, "Trying methods"):
            is_dispensable = has_several_kinds and not registry.is_own_class(
                type(candidate.learner)
            )
            try:
                trial = validate([candidate], rows, observed)
                if is_dispensable and not all(
                    map(can_store, trial.parts[0].fold_states[0].values())
                ):
                    raise DataError("its state holds objects, so that the model could not be saved")
            except Exception as error:
                if not is_dispensable:
                    raise
                # Somebody else's learner must not stop a suite that never asked for it.
                warn(f"The learner {candidate.label} is left out: {first_line(error)}.")
            else:
                trials.append(trial)
        return (
            trials + score_averages(trials, rows.target, observed)
            if self.tries_averages
            else trials
        )

    def _summarise(self, selection: Selection, effects: dict[str, float], case_count: int) -> str:
        """Make the table that `train` prints: each trial's score, or else each feature's effect."""
        cases = f"Cases: {case_count:,}."
        if not self.tries_averages:
            columns = {"effect": list(effects.values())}
            return encode_summary(
                "predictor", list(effects), columns, f"{selection.describe()} {cases}"
            )
        strongest = ", ".join(list(effects)[:5])
        remark = (
            f"Chosen: {selection.describe_choice()}. Strongest predictors: {strongest}. {cases}"
        )
        scores = np.array(list(selection.scores.values()), float)
        return encode_summary("tried", list(selection.scores), {"validation_crps": scores}, remark)


class LearnerMethod(TabularMethod):
    """Calibrate with one learner, on the table of features that `auto` uses.

    Args:
        learner: The learner, with its options.
    """

    learner: Any

    def candidates(self, rows: Rows) -> list[Candidate]:
        return [Candidate.of(self.learner)]

    def _name_for_model(self) -> str:
        return str(self.learner.name)


def _adapt(candidate: Candidate) -> Candidate:
    if isinstance(candidate.learner, Learner):
        return candidate
    return replace(candidate, learner=OldLearner(candidate.learner))


def _measure_effects(fit: Fit, rows: Rows) -> dict[str, float]:
    """Measure how far each feature typically moves the first learner's forecast, largest first.

    The sign is that of the feature's slope.
    """
    rows, learner = rows.at_most(_ROWS_FOR_EFFECTS), fit.parts[0]
    centre, effects = learner.predict(rows).compute_centre(), {}
    for column, name in enumerate(rows.names):
        if rows.x[:, column].any():
            without_feature = rows.x.copy()
            without_feature[:, column] = 0
            change = centre - learner.predict(replace(rows, x=without_feature)).compute_centre()
            effects[name] = float(np.copysign(change.std(), change @ rows.x[:, column]))
    return dict(sorted(effects.items(), key=lambda item: -abs(item[1])))

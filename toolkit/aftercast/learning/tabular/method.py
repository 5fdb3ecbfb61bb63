"""A method that chooses among learners by validation, and fits the choice for every tier."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, ClassVar

import numpy as np
from iris.cube import Cube

from aftercast.compute.arrays import Array
from aftercast.compute.notes import warn
from aftercast.compute.threads import one_blas_thread
from aftercast.cubes.model_tables import CHOICE, SUMMARY, summary_text
from aftercast.cubes.observations import Observations
from aftercast.learning.bounds import BOUNDS
from aftercast.learning.inputs import forecast_field, target_of
from aftercast.learning.method import Given, Method
from aftercast.learning.predictors import aligned_predictors
from aftercast.learning.tabular.applying import applied_table
from aftercast.learning.tabular.design import ANYWHERE, RECENT, SITE
from aftercast.learning.tabular.rows import Learner, Rows
from aftercast.learning.tabular.search import (
    CHECKED,
    TIE,
    TRIAL_CASES,
    Candidate,
    Tried,
    all_tried,
    simplest,
    tried,
)
from aftercast.learning.tabular.storage import packed
from aftercast.learning.tabular.targets import Target, TargetName, likely_targets, natural_bounds
from aftercast.learning.tabular.training import Table, Training
from aftercast.progress import with_progress
from aftercast.times import DAY

log = logging.getLogger("aftercast")


class TabularMethod(Method):
    """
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

    # By the kinds of its candidates.
    learners: ClassVar[Mapping[str, type[Learner]]] = {}
    # Whether averages of the learners, and the raw forecast, are candidates too.
    _tries_everything: ClassVar[bool] = False

    def candidates(self, rows: Rows) -> list[Candidate]:
        """From the simplest."""
        raise NotImplementedError

    def scout(self) -> Candidate:
        """A quick one, by which the family is chosen."""
        raise NotImplementedError

    @classmethod
    def apply(cls, model: Cube, forecast: Cube, given: Given) -> Cube:
        return applied_table(model, forecast, given, cls.learners, cls.method_name())

    def learn(self, history: Cube) -> Cube:
        with one_blas_thread():
            return self._learnt(history)

    def _learnt(self, history: Cube) -> Cube:
        field, others = forecast_field(history, self.predictors)
        wanted = target_of(field, self.observations)
        if wanted is not field:
            warn(f"The input, {field.quantity.name}, only predicts {wanted.quantity.name}.")
        predictors = aligned_predictors(others, (), field)
        observations = Observations(self.observations, wanted)
        timed = replace(field, timing=wanted.timing)
        training = Training(timed, predictors, observations, wanted is field, self.seed)
        training.require(self.min_cases)
        bounds = natural_bounds(wanted.quantity, training.observed, self.bounds)
        scores: dict[str, float] = {"raw": training.raw_crps(CHECKED)} if wanted is field else {}
        target = self._family(training, likely_targets(wanted.quantity, *bounds), scores)
        table = training.table(target, self.recent_errors)
        training.forget_tables_but(target)
        fits = self._fits(table, target, training.observed, scores)
        tier, best = next(iter(fits.items()))
        choice = f"{best.label}; {target.name}; with{'out' * (tier != RECENT)} recent errors"
        if self._tries_everything and scores.get("raw", np.inf) <= best.score * (1 + TIE):
            warn("Nothing beats the raw forecast in validation, so the model leaves it as it is.")
            choice = "raw"
        arrays = {
            "scaling": table.scaling.figures,
            "sites": table.sites,
            "site places": training.places,
            "order": training.order,
        }
        gaps = np.diff(field.timing.runs)
        settings: dict[str, Any] = {
            "input": [field.quantity.name, str(field.quantity.units)],
            "predictors": {name: str(each.quantity.units) for name, each in predictors.items()},
            "target": asdict(target),
            "recipe": asdict(table.recipe),
            "names": table.rows.names,
            "knows_sites": training.knows_sites,
            "usual_gap": float(np.quantile(gaps, 0.9)) if gaps.size else DAY,
            "tiers": {},
        }
        for name, fit in fits.items() if choice != "raw" else ():
            settings["tiers"][name] = {
                "width": table.widths[name],
                "widening": fit.widening,
                "kinds": [v.kind for v in fit.parts],
            }
            for at, learnt in enumerate(fit.learnt):
                arrays |= {f"{name} {at} {key}": values for key, values in learnt.items()}
        labelled = (
            wanted
            if training.knows_sites
            else replace(wanted, points=wanted.points.without_places())
        )
        model = packed(labelled, observations.latest(wanted.timing), settings, arrays)
        if target.name.startswith("bounded"):
            model.attributes[BOUNDS] = np.array([target.low, target.high])
        self._describe(
            model, choice, scores, self._effects(best, table.tier(tier, target)), training.count
        )
        return model

    def _family(self, training: Training, likely: list[Target], scores: dict[str, float]) -> Target:
        if self.distribution:
            low, high = likely[0].low, likely[0].high
            cut = "-" in self.distribution or np.isfinite(self.bounds).any()
            return Target.named(self.distribution, *((low, high) if cut else self.bounds))
        trials = {}
        for target in likely:
            table = training.table(target, self.recent_errors)
            rows = table.tier(list(table.widths)[-1], target).at_most(TRIAL_CASES)
            trials[target] = tried([self.scout()], rows, training.observed)
            scores[f"family: {target.name}"] = trials[target].score
        best = simplest(list(trials.values()))
        return next(target for target, each in trials.items() if each is best)

    def _fits(
        self, table: Table, target: Target, observed: Array, scores: dict[str, float]
    ) -> dict[str, Tried]:
        """By tier, best first."""
        tiers = [each for each in (RECENT, SITE, ANYWHERE) if each in table.widths]
        if table.widths[SITE] == table.widths[ANYWHERE]:
            tiers.remove(SITE)
        rows = table.tier(tiers[0], target)
        trials = all_tried(
            self.candidates(rows), rows.at_most(TRIAL_CASES), observed, self._tries_everything
        )
        scores |= {each.label: each.score for each in trials}
        best, fits = simplest(trials), {}
        for tier in with_progress(tiers, "Fitting"):
            done = tier == tiers[0] and len(rows) <= TRIAL_CASES
            parts = best.parts
            if tier == ANYWHERE and SITE in tiers:  # this one serves whole grids, and must be quick
                parts = tuple(v for v in parts if v.kind != "forest") or parts
            fits[tier] = best if done else tried(parts, table.tier(tier, target), observed)
        if RECENT in fits:
            scores["the best, without recent errors"] = fits[tiers[1]].score
            if fits[tiers[1]].score <= fits[RECENT].score * (1 + TIE):
                del fits[RECENT]
        return fits

    def _effects(self, fit: Tried, rows: Rows) -> dict[str, float]:
        """By how much each predictor typically moves the location, with the sign of its slope."""
        rows, learner = rows.at_most(500), self.learners[fit.parts[0].kind]

        def centre(x: Array) -> Array:
            prediction = learner.predict(fit.learnt[0], replace(rows, x=x))
            return np.asarray(prediction[0] if len(prediction) == 2 else prediction.mean(axis=0))

        full, effects = centre(rows.x), {}
        for at, name in enumerate(rows.names):
            if rows.x[:, at].any():
                change = full - centre(rows.x * (np.arange(len(rows.names)) != at))
                effects[name] = float(np.copysign(change.std(), change @ rows.x[:, at]))
        return dict(sorted(effects.items(), key=lambda each: -abs(each[1])))

    def _describe(
        self,
        model: Cube,
        choice: str,
        scores: dict[str, float],
        effects: dict[str, float],
        count: int,
    ) -> None:
        listed = ", ".join(f"{name} {score:.4g}" for name, score in scores.items())
        model.attributes[CHOICE] = f"Chosen: {choice}. CRPS in validation: {listed}."
        log.info(model.attributes[CHOICE])
        if self._tries_everything:
            remark = f"Chosen: {choice}. Strongest predictors: {', '.join(list(effects)[:5])}."
            text = summary_text(
                "tried",
                list(scores),
                {"validation_crps": list(scores.values())},
                f"{remark} Cases: {count:,}.",
            )
        else:
            remark = f"{model.attributes[CHOICE]} Cases: {count:,}."
            text = summary_text(
                "predictor", list(effects), {"effect": list(effects.values())}, remark
            )
        model.attributes[SUMMARY] = text

"""`--method auto`."""

from aftercast.learning import Candidate, Rows, TabularMethod, list_learners


class Auto(TabularMethod):
    """Choose the family, the method and its settings by validation on the training period.

    It tries regressions, neural networks, forests, any other learner that is installed, and their
    averages. They learn from the forecast, any further fields and the features derived from those.
    Of two that tie it takes the simpler. If none beats the raw forecast, that is left as it is.
    """

    tries_averages = True
    may_stay_raw = True

    def candidates(self, rows: Rows) -> list[Candidate]:
        return [
            Candidate.of(variant)
            for learner in list_learners()
            if len(rows) >= learner.fewest_rows
            for variant in learner.list_variants(rows, self.pool)
        ]

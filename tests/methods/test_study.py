import json
from pathlib import Path

import numpy as np
import pytest

from aftercast_plugins.showcase.settings import Experiment
from aftercast_plugins.showcase.study import METHODS, repetition

THEIR_NAMES = {
    "ens": "raw",
    "emos.q": "EMOS-Q sorted",
    "ecc.q": "ECC-Q",
    "ecc.s": "ECC-S",
    "decc.q": "dECC",
    "ssh": "SSh",
    "gca": "GCA",
}


def experiment(setting, rho0, rho, sigma=1.0, iterations=1500, dimensions=5):
    return Experiment(setting, rho0, rho, sigma, 1.0, 0.5, "B", dimensions, 50, iterations)


@pytest.mark.parametrize("number", range(6))
def test_setting_1_agrees_with_the_authors_code(reference, number):
    case = reference("lerch_settings")["setting1"][number]
    ours = np.array(
        [
            repetition(experiment("1", case["rho0"], case["rho"], case["sigma"]), 500, 10, seed)
            for seed in range(4)
        ]
    )
    for theirs, name in THEIR_NAMES.items():
        for at, key in enumerate(("es", "vs1", "dm_es", "dm_vs1")):
            if figure := case["methods"][theirs].get(key):
                own = ours[:, METHODS.index(name), at]
                error = np.sqrt(figure["sd"] ** 2 / 6 + own.var(ddof=1) / 4)
                assert own.mean() == pytest.approx(figure["mean"], abs=4 * error), (name, key)
    if case["rho"] != case["rho0"]:  # the sign of dECC turns with the variance
        assert (
            np.sign(ours[:, METHODS.index("dECC"), 2])
            == np.sign((case["sigma"] - 1) * (case["rho"] - case["rho0"]))
        ).all()


def test_setting_2_has_the_correlation_that_was_asked_for():
    members, observed = experiment("2", 0.25, 0.75, iterations=20_000, dimensions=3).simulate(
        np.random.default_rng(0)
    )
    assert np.corrcoef(members.reshape(-1, 3).T)[0, 1:] == pytest.approx([0.75, 0.5625], abs=0.005)
    assert np.corrcoef(observed.T)[0, 1] == pytest.approx(0.25, abs=0.02)
    assert (observed == 0).mean() == pytest.approx(np.exp(-1), abs=0.01)


@pytest.mark.parametrize(
    ("setting", "rho", "sign"), [("2", 0.25, 1), ("3A", 0.75, -1), ("3B", 0.75, -1)]
)
def test_the_other_settings_show_the_papers_pattern(command, setting, rho, sign):
    """The past beats a badly correlated ensemble, but not a right one when correlations change."""
    outcome = command(
        f"study --setting {setting} --rho0 0.75 --rho {rho} --amplitude 0.7 --repeats 1 --draws"
        " 2 --format json"
    )
    figures = dict(zip(METHODS, json.loads(outcome.out)["value"][0], strict=True))
    assert figures["raw"][2] < -2
    assert sign * figures["SSh"][3] > 2
    assert Path("aftercast-study.png").exists()

import html
import json
import re
import shlex
from datetime import timedelta
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import builders as make
from aftercast import DataError, Hindcast
from aftercast.times import timestamp
from aftercast_plugins import CRPS, ECC, EMOS, RAFT, RMSE, Compare, EnergyScore, EstimateRAFT
from aftercast_plugins.comparison.chains import Chains, Extra
from aftercast_plugins.comparison.commands import write_commands
from aftercast_plugins.comparison.judging import Judge
from aftercast_plugins.comparison.trial import Settings, Trial
from aftercast_plugins.comparison.verdicts import find_winner
from builders import extra

SPLIT = "2024-03-01"
EMOS_OPTIONS = {"distribution": None, "window": "40d", "min_cases": 20, "pool": False}
RAFT_OPTIONS = {"latency": "1h", "recent_errors": 1}
PAPER = ["raw", "EMOS", "EMOS+ECC", "EMOS+RAFT_m", "EMOS+RAFT_m+ECC", "EMOS+ECC+RAFT_ens"]


def test_the_table_is_the_chains_run_by_hand():
    raw, truth = make.archive(80, range(1, 7))
    table = Compare(
        observations=truth, distribution="normal", test_from=SPLIT, include=get_args(Extra)
    )(raw)
    assert table.coord("chain").points[:6].tolist() == PAPER and table.shape == (13, 5)
    law = EMOS(observations=truth, distribution="normal")(raw)
    ecc = ECC(raw=raw)

    def raft(cube):
        return RAFT(coefficients=EstimateRAFT(observations=truth)(cube[:60]), observations=truth)(
            cube
        )

    for row, members in {0: raw, 2: ecc(law), 4: ecc(raft(law)), 5: raft(ecc(law))}.items():
        assert table.data[row, [1, 3]].tolist() == pytest.approx(
            [float(score(observations=truth)(members[60:]).data) for score in (CRPS, EnergyScore)]
        )
    assert table.data[1, 1] == pytest.approx(table.data[2, 1])
    assert (extra(table, "count") == [360, 360, 60, 60, 60]).all()
    assert (table.data[1:, 1] < table.data[0, 1]).all()


def test_flagged_points_are_left_out_of_every_row_and_one_lead_needs_no_raft():
    raw, truth = make.archive(80, [12])
    truth.data[: 24 * 50, 0] = np.nan
    table = Compare(observations=truth, distribution="normal", test_from=SPLIT)(raw)
    assert extra(table, "count")[:, 1].tolist() == [50, 50, 50]
    assert "10 flagged cases" in table.attributes["comment"]
    with pytest.raises(DataError, match="within the runs"):
        Compare(observations=truth, distribution="normal", test_from="2030-01-01")(raw)


def test_the_report_keeps_names_as_text_and_its_commands_run(command):
    raw, truth = make.archive(80, range(1, 5))
    for cube in (raw, truth):
        cube.coord("station_id").points = ["<script>alert(1)</script>", "$\\x$ {{7*7}}", "a&b"]
    raw.attributes["title"] = "<img src=x>"
    line = (
        "compare forecast.nc --observations observations.nc --distribution normal --test-from"
        f" {SPLIT} --report page.html"
    )
    assert command(line, forecast=raw, observations=truth).err == ""
    page = Path("page.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page and "{{7*7}}" in page
    assert all(
        source.startswith("data:image/png") for source in re.findall(r'<img src="?([^">]*)', page)
    )
    assert (
        page.index("Best for single values")
        < page.index("Best for scenarios")
        < page.index("<table")
    )
    lines = html.unescape("\n".join(re.findall("<pre>(.*?)</pre>", page, re.DOTALL))).splitlines()
    assert len(lines) >= 3
    assert [command("", *shlex.split(each)[1:]).status for each in lines] == [0] * len(lines)


def test_the_demo_says_what_it_is_and_leaves_files_that_work(command):
    outcome = command("demo")
    assert outcome.err == "" and "synthetic" in outcome.out
    assert all(f"\n{name} " in outcome.out for name in PAPER)
    assert Path("aftercast-demo/report.html").exists()
    score = command(
        "crps aftercast-demo/forecast.nc --observations aftercast-demo/observations.nc --format"
        " json"
    )
    assert json.loads(score.out)["count"] == 240 * 36 * 8


def perfect(members, days=400, seed=0):
    generator = np.random.default_rng(seed)
    values = generator.normal(280, 3, (days, 3, 1, 4)) + generator.normal(size=(days, 3, 51, 4))
    leads = [1, 2, 3]
    return make.members(values[:, :, 1 : members + 1], leads=leads), make.verifying(
        values[:, :, 0], leads=leads
    )


def test_nothing_is_significantly_better_than_a_perfect_ensemble():
    raw, truth = perfect(8)
    options = {"window": "300d", "pool": True, "include": ["ecc-random", "gaussian-copula"]}
    table = Compare(observations=truth, distribution="normal", test_from="2024-05-01", **options)(
        raw
    )
    assert table.data[2, 1] < 0.99 * table.data[0, 1]  # by their sampling alone
    assert table.attributes["comment"].count("Best for") == 4
    assert "raw ensemble (significant" not in table.attributes["comment"]


def test_updates_do_not_win_the_verdict_on_the_forecast_as_issued():
    raw, truth = make.archive(120, range(1, 10))
    table = Compare(observations=truth, distribution="normal", test_from=SPLIT)(raw)
    lines = table.attributes["comment"].splitlines()[:4]
    assert ["RAFT" in line for line in lines] == [False, False, True, True]
    assert all("raw ensemble (significant" in line for line in lines)
    assert "after one update at +3h" in lines[3]
    assert table.data[0, 0] == pytest.approx(float(RMSE(observations=truth)(raw[60:]).data))


def test_one_member_is_not_scored_as_one_quantile():
    raw, truth = perfect(1, 120)
    table = Compare(observations=truth, distribution="normal", test_from=SPLIT)(raw)
    law = EMOS(observations=truth, distribution="normal")(raw)[60:]
    assert table.data[1, 1] == pytest.approx(float(CRPS(observations=truth)(law).data), rel=0.01)


@pytest.mark.parametrize(("gain", "words"), [(0.02, "(not significant"), (0.5, "(significant")])
def test_a_verdict_calls_significant_only_what_is(gain, words):
    noise = np.random.default_rng(0).normal(size=(60, 1, 1))
    truth, errors = make.verifying(np.full((60, 1, 1), 280.0)), 5 + noise - noise.mean() - gain
    score = CRPS(observations=truth, keep=["run"])
    by_run = {"raw": score(make.single(285 + 0 * noise)), "EMOS": score(make.single(280 + errors))}
    found = find_winner(by_run, "this", "CRPS")
    assert f"{gain / 5:.1%} below the raw ensemble {words}" in found.sentence


def test_the_verdict_on_an_update_scores_only_the_leads_after_it():
    raw, truth = make.archive(70, range(1, 5))
    settings = Settings(EMOS_OPTIONS, RAFT_OPTIONS, False, (), 0)
    judge = Judge(Chains(Trial(raw, truth, timestamp(SPLIT), settings)), (), False)
    later = EnergyScore(observations=truth, keep=["run"])(raw[60:, 2:])
    np.testing.assert_allclose(judge.score_draws(raw[60:], timedelta(hours=2)).data, later.data)


def test_methods_are_scored_beside_the_papers_rows_and_the_best_gets_the_chains(command):
    raw, truth = make.archive(90, range(1, 4))
    table = Compare(observations=truth, methods=["qrf", "emos"], report="page.html")(raw)
    more = ["qrf", "emos", *(name.replace("EMOS", "emos") for name in PAPER[2:])]
    assert table.coord("chain").points.tolist() == PAPER + more
    law = Hindcast(method="emos", observations=truth, from_=SPLIT, train_once=True)(raw)
    by_hand = EnergyScore(observations=truth)(ECC(raw=raw)(law))
    assert table.data[8, 3] == pytest.approx(float(by_hand.data))
    assert table.data[9, 1] < table.data[7, 1]
    command("list", forecast=raw, observations=truth)
    trial = Trial(raw, truth, None, Settings(EMOS_OPTIONS, RAFT_OPTIONS, False, (), 0))
    lines = write_commands("emos+RAFT_m+ECC", Chains(trial, ["emos"]), False)
    assert [command("", *shlex.split(each)[1:]).status for each in lines] == [0] * 5


def test_with_no_options_the_chosen_method_is_included():
    raw, truth = make.archive(90, range(1, 4))
    table = Compare(observations=truth)(raw)
    assert table.coord("chain").points[6:8].tolist() == ["auto", "auto+ECC"]
    assert "The method auto chose" in table.attributes["comment"]
    assert (extra(table, "count")[:, 1] == 30 * 3 * 3).all()


def test_an_input_without_members_is_judged_as_the_distribution_that_it_is():
    generator = np.random.default_rng(0)
    centre = generator.normal(280, 3, (300, 1, 4))
    truth = make.verifying(centre + generator.normal(size=centre.shape))
    law = make.distribution("normal", centre, 1)
    table = Compare(observations=truth, methods=["emos"])(law)
    assert table.data[0, 1] == pytest.approx(float(CRPS(observations=truth)(law[200:]).data), 0.01)
    assert "raw ensemble (significant" not in table.attributes["comment"]


def test_of_rivals_that_tie_the_first_is_named():
    truth = make.verifying(np.zeros((3, 1, 1)), **make.WIND)
    score = CRPS(observations=truth, keep=["run"])
    errors = {"raw": 4.0, **{f"rival {at}": 2.0 for at in range(20)}, "best": 1.0}
    scores = {k: score(make.single(np.full((3, 1, 1), v), **make.WIND)) for k, v in errors.items()}
    assert "50.0% below rival 0 " in find_winner(scores, "all", "CRPS").sentence

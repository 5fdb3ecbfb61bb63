"""Files stored by a release must give, in every later one, the results they gave then."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import aftercast
from aftercast.learning import Method

V1 = Path(__file__).parent / "v1"
# Version 1 of "fitted parameters" and of "fitted predictors".
FITTED = V1.with_name("fitted-v1")
# Version 2 of both.
FITTED_2 = V1.with_name("fitted-v2")
USES = {
    "emos": "apply-emos raw.nc --coefficients emos.nc",
    "raft": "raft distribution.nc --coefficients raft.nc --observations observations.nc",
    "dependence": "gaussian-copula distribution.nc --dependence dependence.nc --members 3",
    "forests": "apply-qrf raw.nc --model forests.nc --levels 10,50,90",
    "distribution": "percentiles distribution.nc --levels 10,50,90",
    "downscaling": "apply-downscaling coarse.nc --coefficients downscaling.nc",
    "terrain": "regression-kriging stations.nc --terrain terrain.nc",
    "scores": "convert scores.nc",
}


@pytest.fixture(autouse=True)
def stored(tmp_path):
    shutil.copytree(V1, tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize("name", USES)
def test_a_stored_file_gives_its_recorded_result(command, name):
    assert command(f"{USES[name]} -o out.nc").status == 0
    recorded = json.loads((V1 / "results.json").read_text())[name]
    np.testing.assert_allclose(aftercast.load("out.nc").data.ravel(), recorded, atol=2e-4)


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("emos", "raw.nc"),
        ("forests", "raw.nc --levels 10,50,90"),
        ("raft", "distribution.nc --observations observations.nc"),
    ],
)
def test_apply_takes_the_models_of_the_first_release(command, name, line):
    assert command(f"apply {line} --model {name}.nc -o out.nc").status == 0
    recorded = json.loads((V1 / "results.json").read_text())[name]
    np.testing.assert_allclose(aftercast.load("out.nc").data.ravel(), recorded, atol=2e-4)


def test_a_stored_recipe_gives_the_stored_distribution_in_the_raw_order(command):
    assert command("run recipe.toml --set data=. --set cycle=20240209T0000Z").status == 0
    assert command("ecc distribution.nc --raw raw.nc -o direct.nc").status == 0
    np.testing.assert_allclose(
        aftercast.load("members-20240209.nc").data, aftercast.load("direct.nc").data, rtol=1e-6
    )


@pytest.mark.parametrize(
    "name", ["emos", "raft", "dependence", "forests", "downscaling", "terrain"]
)
def test_a_file_from_a_later_release_is_refused(command, name):
    model = aftercast.load(f"{name}.nc")
    model.attributes["aftercast_format_version"] = 99
    outcome = command(f"{USES[name]} -o out.nc", **{name: model})
    assert outcome.status != 0
    assert "99" in outcome.err


def test_a_recipe_of_version_2_leaves_out_its_optional_step(command):
    assert command("run", V1.with_name("v2") / "recipe.toml").status == 0
    assert command("ecc distribution.nc --raw raw.nc -o direct.nc").status == 0
    found, direct = (
        aftercast.Field.from_cube(aftercast.load(v)) for v in ("members.csv", "direct.nc")
    )
    np.testing.assert_allclose(found.values, direct.values, rtol=1e-6)


class Record(Method):
    """Its state is its whole training, so fitted-v2/record.nc has another size for each cycle."""

    min_cases: int = 1

    def fit(self, cases):
        return {"errors": cases.observed - cases.mean()}

    def predict(self, state, cases):
        return cases.values + state["errors"][-1]


@pytest.mark.parametrize(
    "path",
    sorted([*FITTED.glob("*.nc"), *FITTED_2.glob("*.nc")]),
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_a_model_from_train_gives_its_recorded_result(command, path):
    line = (
        "apply raw.nc --history raw.nc --observations observations.nc --levels 10,50,90 -o out.nc"
    )
    assert command(f"{line} --model", path).status == 0
    recorded = json.loads(path.with_name("results.json").read_text())[path.stem]
    np.testing.assert_allclose(aftercast.load("out.nc").data.ravel(), recorded, atol=2e-3)

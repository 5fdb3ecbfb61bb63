import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aftercast
import aftercast_plugins as plugins
import builders as make
from aftercast import Chain
from aftercast_plugins.showcase.weather import rain_archive, wind_archive

RECIPES = Path(__file__).parents[2] / "examples/recipes"


def store(files):
    for name, cube in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        aftercast.save(cube, name)


def test_the_wind_recipe(command):
    raw, truth = wind_archive(days=62, site_count=2)
    emos = plugins.EstimateEMOS(observations=truth, distribution="truncated-normal")(raw[:58])
    apply = plugins.ApplyEMOS(coefficients=emos)
    raft = plugins.EstimateRAFT(observations=truth)(apply(raw[:58]))
    store(
        {
            "raw/20240301T0000Z.nc": raw[60],
            "raw/20240302T0000Z.nc": raw[61],
            "observations.nc": truth,
        }
    )
    line = [
        "--set",
        "cycle=20240302T0000Z",
        "--set",
        "now=20240302T0100Z",
        RECIPES / "wind-trajectories.toml",
    ]
    result = "members-20240302T0000Z-at-20240302T0100Z.nc"
    assert command("run", *line).status == 1
    assert command("run --set on_missing=pass-through", *line).status == 0
    assert_array_equal(aftercast.load(result).data, raw[61].data)
    store({"emos/20240301T0000Z.nc": emos, "emos/20240302T0000Z.nc": emos, "raft.nc": raft})
    assert command("run", *line).err == ""
    update = plugins.RAFT(coefficients=raft, observations=truth, now="2024-03-02T01:00")
    assert_array_equal(
        aftercast.load(result).data, Chain(apply, update, plugins.ECC(raw=raw))(raw).data[61]
    )
    Path("raw/20240301T0000Z.nc").unlink()
    alone = command("run", *line)
    assert (alone.status, "'yesterday' is left out" in alone.err) == (0, True)
    assert_array_equal(
        aftercast.load(result).data, Chain(apply, update, plugins.ECC(raw=raw))(raw[61]).data
    )


def test_a_step_that_needs_an_optional_one_is_optional_too(command, refusal):
    text = (
        '[[step]]\nplugin = "mean"\ninput = "none.nc"\noptional = true\n[[step]]\nplugin = "mean"\n'
    )
    Path("r.toml").write_text(text)
    assert "so it is optional too" in refusal(2, "run r.toml")
    Path("r.toml").write_text(f"{text}optional = true")
    assert command("run r.toml").status == 0


def test_the_temperature_recipe(command):
    generator, lines = np.random.default_rng(0), (np.linspace(49, 55, 9), np.linspace(-1, 7, 8))
    raw = make.members(
        generator.normal(280, 1, (31, 1, 3, 9, 8)).astype(np.float32), places={"grid": lines}
    )
    truth = make.verifying(generator.normal(284, 1, (31, 1, 12)))
    store({"raw/a.nc": raw[30], "sites.csv": make.static(np.ones(12), altitude=np.ones(12))})
    stations = plugins.ExtractSites(sites=aftercast.load("sites.csv"))(raw)
    forests = plugins.TrainQRF(observations=truth, trees=3)(stations[:29])
    terrain = plugins.Terrain()(make.static(generator.uniform(1, 99, (9, 8)), grid=lines))
    store({"forests.nc": forests, "terrain.nc": terrain})
    assert command("run --set cycle=a", RECIPES / "temperature-to-grid.toml").status == 0
    steps = (
        plugins.ApplyQRF(model=forests),
        plugins.ECC(raw=stations),
        plugins.RegressionKriging(terrain=terrain, background=raw),
    )
    assert_allclose(
        aftercast.load("members-a.nc").data, Chain(*steps)(stations[30]).data, atol=1e-3
    )


def test_the_rainfall_recipe(command):
    raw, radar = rain_archive(days=9, side=9, members=2)
    areas = plugins.PoolAreas()(raw)
    forests = plugins.TrainQRF(
        observations=plugins.AreaObservations(areas=areas)(radar), pool=True, trees=3
    )(areas[:8])
    store({"raw/a.nc": raw[8], "forests.nc": forests})
    assert command("run --set cycle=a", RECIPES / "rainfall.toml").status == 0
    hourly = Chain(plugins.ApplyQRF(model=forests, tail="egp"), plugins.BcECC(raw=raw))(areas[8])
    assert_allclose(aftercast.load("daily-a.nc").data[0], hourly.data.sum(axis=0), rtol=1e-5)


FIRST = (
    '[[step]]\nname = "mean"\nplugin = "mean"\ninput = "raw.nc"\noutput = "early.nc"\n[[step]]\n'
)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ('plugin = "ec"', "Did you mean 'ecc'"),
        ('plugin = "ecc"', "--raw is required"),
        ('plugin = "ecc"\nraw = "@later"', "not an earlier step"),
        ('plugin = "ecc"\nraw = "absent.nc"', "no file absent.nc"),
        ('plugin = "percentiles"\nlevel = [5]', "Did you mean 'levels'"),
        ('plugin = "percentiles"\nlevels = [500]', "at most 100"),
        ('plugin = "pool-areas"\nsize = 2\nstride = 3', "--stride"),
        ('plugin = "select"\nfrom = "{cycle}"', "--set cycle="),
        ('plugin = "select"\nsites = "{cycle.__class__}"', "no placeholder"),
        ('plugin = "os:system"', "no plugin"),
        ('plugin = "spread"\noutput = "nowhere/a.nc"', "no folder"),
        ("plugin = ", "not TOML"),
    ],
)
def test_the_whole_recipe_is_checked_before_any_work(command, step, message):
    Path("recipe.toml").write_text(FIRST + step)
    outcome = command("run recipe.toml", raw=make.archive(2)[0])
    assert outcome.status and message in outcome.err
    assert sorted(os.listdir()) == ["raw.nc", "recipe.toml"]


def test_a_setting_is_only_text_and_a_misspelt_one_is_refused(command, refusal):
    Path("recipe.toml").write_text(FIRST + 'plugin = "select"\ninput = "{file}"\nformat = "csv"')
    assert "no file @mean" in refusal(1, "run recipe.toml --set file=@mean", raw=make.archive(2)[0])
    assert "Did you mean 'file'" in refusal(2, "run recipe.toml --set file=raw.nc --set fiel=1")
    assert command("run recipe.toml --set file=early.nc").out.count("\n") == 1 + 2 * 2 * 3

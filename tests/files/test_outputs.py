"""Every kind of output is valid CF, reads back whole, and can be drawn or described."""

import numpy as np
import pytest
from compliance_checker.suite import CheckSuite
from matplotlib.image import imread
from numpy.testing import assert_allclose

import aftercast
import builders as make
import outputs


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder, found = tmp_path_factory.mktemp("outputs"), outputs.results()
    raw, truth = make.archive(40, [1, 2, 3])
    found["comparison"] = aftercast.get_plugin("compare")(
        observations=truth, distribution="normal", test_from="2024-02-05"
    )(raw)
    found["auto"] = aftercast.Train(observations=truth)(raw)
    found["network"] = aftercast.Train(method="network", observations=truth)(raw)
    found["one cycle"] = aftercast.get_plugin("mean")()(raw[0, 0])
    for name, cube in found.items():
        aftercast.save(cube, folder / f"{name}.nc")
    return {folder / f"{name}.nc": cube for name, cube in found.items()}


def test_the_compliance_checker_finds_no_error(saved):
    suite, errors = CheckSuite(), {}
    suite.load_all_available_checkers()
    for path in saved:
        with suite.load_dataset(str(path)) as dataset:
            checks, _ = suite.run_all(dataset, ["cf:1.9"])["cf:1.9"]
        if failed := [
            each.msgs for each in checks if each.weight == 3 and each.value[0] < each.value[1]
        ]:
            errors[path.stem] = failed
    assert errors == {}


def test_every_output_reads_back_whole(saved):
    for path, cube in saved.items():
        back = aftercast.load(path)
        assert_allclose(
            np.ma.filled(back.data, -1), np.ma.filled(cube.data, -1), rtol=1e-6, err_msg=path.stem
        )
        assert {each.name() for each in back.ancillary_variables()} == {
            each.name() for each in cube.ancillary_variables()
        }
        assert "aftercast" in back.attributes["history"]


def test_every_output_is_described_and_drawn_or_refused_with_a_reason(saved, command):
    without_picture = {"crps", "cases"}
    for path in saved:
        assert command("inspect", path).status == 0
        outcome = command("plot -o picture.png", path)
        if path.stem in without_picture:
            assert outcome.status == 1 and "--debug" not in outcome.err
        else:
            assert outcome.status == 0, (path.stem, outcome.err)
            assert imread("picture.png").std() > 0.02

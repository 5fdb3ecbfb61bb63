"""The example workflow, played by the real scheduler on loopback."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from numpy.testing import assert_array_equal

from aftercast import load
from aftercast_plugins import CRPS, ECC, RAFT, ApplyEMOS, EstimateEMOS, Select

EXAMPLE = Path(__file__).parents[2] / "examples/cylc"
TOOLS = Path(sys.executable).parent
SITE = f"""
[scheduler]
    [[host self-identification]]
        method = hardwired
        host = localhost
[platforms]
    [[localhost]]
        cylc path = {TOOLS}
        use login shell = False
"""
# Cylc has no setting for the interface that it listens on.
ON_LOOPBACK = """
import sys, zmq
bind = zmq.Socket.bind
zmq.Socket.bind = lambda socket, address: bind(socket, address.replace("*", "127.0.0.1"))
from cylc.flow.scripts.cylc import main
sys.exit(main())
"""


def test_the_workflow_gives_what_python_gives_through_a_bad_night(tmp_path):
    data, home = tmp_path / "data", tmp_path / "home"
    (home / ".cylc/flow").mkdir(parents=True)
    (home / ".cylc/flow/global.cylc").write_text(SITE)
    subprocess.run([sys.executable, EXAMPLE / "make_data.py", data], check=True)
    # This update will fail, which must not hold back the next day's.
    blocked = data / "members/20240301T0100Z.nc"
    blocked.mkdir(parents=True)
    # The first run never comes, the last is late, and one file of observations is damaged.
    (data / "raw/20240229T0000Z.nc").unlink()
    late = (data / "raw/20240302T0000Z.nc").rename(tmp_path / "late.nc")
    (data / "observations/cut.nc").write_bytes(b"\x89HDF\r\n")
    settings = {
        "DATA": str(data),
        "AFTERCAST": str(TOOLS / "aftercast"),
        "FIRST_RUN": "20240229T00Z",
        "LAST_RUN": "20240302T00Z",
    }
    settings |= {"LAST_UPDATE": 2, "STALL_TIMEOUT": "PT0S", "RETRY_DELAYS": "", "LEAST_WAIT": 8}
    environment = os.environ | {"HOME": str(home), "PATH": f"{TOOLS}:{os.environ['PATH']}"}
    # As `cylc install` would, which needs rsync.
    shutil.copytree(EXAMPLE, home / "cylc-run/wind")
    (tmp_path / "on_loopback.py").write_text(ON_LOOPBACK)
    line = [sys.executable, tmp_path / "on_loopback.py", "play", "wind", "--no-detach"]
    line += [f"--set={key}={value!r}" for key, value in settings.items()]
    with (tmp_path / "log").open("w") as log:
        played = subprocess.Popen(line, env=environment, stdout=log, stderr=log)
    waiting = home / "cylc-run/wind/log/job/20240302T0000Z/arrival/01/job.status"
    deadline = time.monotonic() + 400
    try:
        while not waiting.exists() and played.poll() is None and time.monotonic() < deadline:
            time.sleep(0.1)
        time.sleep(3)
        late.rename(data / "raw/20240302T0000Z.nc")
        assert played.wait(400) == 0, (tmp_path / "log").read_text()[-3000:]
    finally:
        played.kill()
    assert not list(data.glob("members/20240229*"))
    (data / "observations/cut.nc").unlink()

    archive = load(data / "raw")
    truth = load(data / "observations")
    raft = load(data / "raft.nc")
    previous = None
    for day in range(2):
        run = f"2024030{day + 1}T0000Z"
        estimate = EstimateEMOS(
            observations=Select(until=run)(truth), distribution="truncated-normal"
        )
        raw = archive[59 + day]
        law = ApplyEMOS(coefficients=estimate(archive[20 + day : 59 + day]))(raw)
        assert_array_equal(load(data / f"members/{run}.nc").data, ECC(raw=raw)(law).data)
        for now in (run.replace("T00", "T01"), run.replace("T00", "T02")):
            adjusted = RAFT(coefficients=raft, observations=truth, previous=previous, now=now)(law)
            if (path := data / f"members/{now}.nc") != blocked:
                assert_array_equal(load(path).data, ECC(raw=raw)(adjusted).data)
        assert (adjusted.data != law.data).any()
        if day < 1:
            assert_array_equal(
                load(data / f"scores/{run}.nc").data,
                CRPS(observations=truth, keep=["lead"])(law).data,
            )
        previous = law

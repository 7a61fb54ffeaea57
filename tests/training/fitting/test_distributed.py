import json
import os
import subprocess
import sys

import pytest

from bidder.model import load_model
from tests.support import free_port
from tests.training.conftest import FEATURES, quotes, written

pytestmark = pytest.mark.slow


def test_two_ranks_under_torchrun_write_one_good_model(past, future, tmp_path):
    (tmp_path / "shards").mkdir()
    for index, shard in enumerate(past.log.iter_slices(2_500)):
        written(shard, tmp_path / "shards", f"{index}.parquet")
    launch = ["--nproc-per-node", "2", "--master-addr", "127.0.0.1", "--master-port", str(free_port())]
    train = ["train", "shards", "--out", "model", "--features", ",".join(FEATURES), "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "torch.distributed.run", *launch, "-m", "bidlift", *train],
        cwd=tmp_path,
        env={**os.environ, "GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0"},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    model = load_model(tmp_path / "model")
    assert json.loads(done.stdout)["version"] == model.version
    assert model.metrics["ranks"] == 2
    assert future.share_of_best(quotes(model, future.log)[:, 0]) > 0.975

"""Make format-1.zip, the store that every later version must open and grow. Once released, it is never remade.

python tests/sweeps/make_format_1.py
"""

import shutil
import tempfile
from pathlib import Path

import mcqueue as mq
from mcqueue.store import growth

EXPERIMENT = """
[[station]]
name = "cut"
arrivals = "poisson(rate=load)"
service = "exponential(mean=1)"

[[station]]
name = "weld"
service = "exponential(mean=0.5)"

[grid]
load = [0.3, 0.5, 0.7]

[run]
replications = 6
customers = 1000
warmup = 100
wait_within = 1
seed = 1
"""

if __name__ == "__main__":
    growth.block_shape = lambda study: (2, 4)  # so that chunks overhang both edges
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "line.toml").write_text(EXPERIMENT)
        mq.sweep(mq.load(Path(folder, "line.toml")), store=Path(folder, "cube"))
        shutil.make_archive(str(Path(__file__).with_name("format-1")), "zip", Path(folder, "cube"))

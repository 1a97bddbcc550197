"""Processor time and peak memory of `joint`, smallest table first.

python -m benchmarks.joint.speed
"""

import resource
import time

import numpy as np

import bayesmaze as bmz
from benchmarks.joint.communities import Design, draw
from benchmarks.joint.methods import roles


def main() -> None:
    for samples, taxa in (
        (400, 400),
        (400, 400),
        (400, 4000),
        (1000, 5000),
    ):  # the first also imports
        design = Design(samples=samples, taxa=taxa)
        community = draw(design, np.random.default_rng(0))
        start = time.process_time()
        result = bmz.joint(
            community.samples, mediators=community.reads, compositional=True, **roles(design)
        )
        result.effects()
        seconds = time.process_time() - start
        gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # Linux counts kB
        print(f"{samples:,} samples by {taxa:,} taxa: {seconds:.2f} s, peak {gigabytes:.2f} GB")


if __name__ == "__main__":
    main()

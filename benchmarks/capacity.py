"""The line simulation at the size that Zieger, Weik and Nießen time: python -m benchmarks.capacity

Their program needs about 300 s for 400 trains, 500 runs and 70 mean buffers. The target is 3 s.
"""

import sys
import time

import numpy as np

from propagation.capacity import Line, LineSimulation, exponential

TARGET_S = 3.0
RUNS = 500
MEAN_BUFFERS_S = 6.0 * np.arange(1, 71)
# The line of their section 3.
LINE = Line(
    share=np.ones(6),
    rank=np.arange(6),
    passenger=np.arange(6) < 4,
    delay_probability=np.full(6, 0.5),
    mean_delay_s=np.full(6, 300),
    headway_s=np.full((6, 6), 240),
)


def seconds(trains: int) -> float:
    """The best of three, drawing the random numbers included."""
    times_s = []
    for seed in range(3):
        start = time.perf_counter()
        LineSimulation(LINE, trains=trains, runs=RUNS, seed=seed).knock_on(exponential(), MEAN_BUFFERS_S)
        times_s.append(time.perf_counter() - start)
    return min(times_s)


def main() -> None:
    start = time.perf_counter()
    LineSimulation(LINE, trains=2, runs=2).knock_on(exponential(), 0)
    print(f"Compiling or loading the kernel: {time.perf_counter() - start:.2f} s")
    taken_s = {trains: seconds(trains) for trains in (400, 1600)}
    for trains, time_s in taken_s.items():
        each_ns = 1e9 * time_s / (trains * RUNS * len(MEAN_BUFFERS_S))
        print(f"{trains} trains x {RUNS} runs x 70 buffers: {time_s:.2f} s ({each_ns:.0f} ns a train)")
    if taken_s[400] > TARGET_S:
        sys.exit(f"The target of {TARGET_S:g} s for 400 trains is missed.")


if __name__ == "__main__":
    main()

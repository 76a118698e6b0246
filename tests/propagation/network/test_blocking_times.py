import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from propagation.network.blocking_times import Blocks, Vehicle, minimum_headway_s, restriction_loss_s

SPEEDS = st.floats(40, 200)


@given(SPEEDS, SPEEDS, st.integers(1, 12))
def test_the_headway_is_where_two_blocking_time_stairways_touch(first_kmh, second_kmh, n_blocks):
    blocks = Blocks(160, block_m=1500, approach_m=1000, overlap_m=200, setup_s=12, sighting_s=10, release_s=6)
    first, second = Vehicle(first_kmh, 600, 0.2, 0.3), Vehicle(second_kmh, 150, 0.6, 0.7)
    first_ms, second_ms = min(first_kmh, 160) / 3.6, min(second_kmh, 160) / 3.6
    signals_m = 1500 * np.arange(n_blocks)
    released_s = (signals_m + 1500 + 200 + 600) / first_ms + 6
    needed_s = (signals_m - max(1000, second_ms**2 / 1.4)) / second_ms - 12 - 10
    assert minimum_headway_s(blocks, first, second, 1500 * n_blocks) == pytest.approx(
        (released_s - needed_s).max()
    )


@given(SPEEDS, st.floats(10, 160), st.floats(0, 10_000))
def test_the_loss_is_that_of_a_speed_profile_integrated_metre_by_metre(top_kmh, limit_kmh, length_m):
    train, usual_ms = Vehicle(top_kmh, 300, 0.3, 0.6), min(top_kmh, 160) / 3.6
    place_m = np.arange(-5000, 20_000) + 0.5
    before_m, after_m = np.maximum(-place_m, 0), np.maximum(place_m - length_m - 300, 0)
    speed_ms = np.minimum(np.sqrt((limit_kmh / 3.6) ** 2 + 2 * 0.6 * before_m + 2 * 0.3 * after_m), usual_ms)
    lost_s = (1 / speed_ms - 1 / usual_ms).sum()
    assert restriction_loss_s(train, length_m, 160, limit_kmh) == pytest.approx(lost_s, abs=0.1)

"""What follows from infrastructure and train data alone: minimum headways, and the cost of going slow."""

from dataclasses import dataclass

_KMH = 1 / 3.6  # in m/s


@dataclass(frozen=True)
class Vehicle:
    speed_kmh: float
    length_m: float
    acceleration_ms2: float
    braking_ms2: float


@dataclass(frozen=True)
class Blocks:
    """A line's signalling. A `block_m` and an `approach_m` of 0 are moving block."""

    line_speed_kmh: float
    block_m: float
    approach_m: float  # from the distant signal to the block; trains use at least their braking distance
    overlap_m: float
    setup_s: float
    sighting_s: float
    release_s: float

    def speed_ms(self, train: Vehicle) -> float:
        return min(self.line_speed_kmh, train.speed_kmh) * _KMH


def minimum_headway_s(blocks: Blocks, first: Vehicle, second: Vehicle, to_loop_m: float = 0.0) -> float:
    """The time between two trains entering a line at which their blocking times just touch.

    The second train needs a block from its approach on; the first holds it until its tail has cleared the
    overlap. A faster second train must also leave room for what it gains up to the next passing loop.
    """
    first_ms, second_ms = blocks.speed_ms(first), blocks.speed_ms(second)
    approach_m = max(blocks.approach_m, second_ms**2 / (2 * second.braking_ms2))
    claimed_s = blocks.setup_s + blocks.sighting_s + approach_m / second_ms
    held_s = (blocks.block_m + blocks.overlap_m + first.length_m) / first_ms + blocks.release_s
    # The blocking times are closest in the last block before the loop.
    gained_s = max(to_loop_m - blocks.block_m, 0) * max(1 / first_ms - 1 / second_ms, 0)
    return claimed_s + held_s + gained_s


def restriction_loss_s(train: Vehicle, length_m: float, line_speed_kmh: float, speed_kmh: float) -> float:
    """The time lost by braking before a restriction, clearing it with the whole train, and accelerating."""
    usual_ms, slow_ms = min(line_speed_kmh, train.speed_kmh) * _KMH, speed_kmh * _KMH
    if slow_ms >= usual_ms:
        return 0.0
    crawling_s = (length_m + train.length_m) * (1 / slow_ms - 1 / usual_ms)
    changing_s = (usual_ms - slow_ms) ** 2 / (2 * usual_ms)
    return crawling_s + changing_s * (1 / train.braking_ms2 + 1 / train.acceleration_ms2)

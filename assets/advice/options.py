"""What a planner allows advice to do."""

from typing import Literal, Self

from pydantic import Field, model_validator

from assets.base.toml_files import Section

_MOST_STEPS = 20
_USUAL_SHARE = 0.05
Objective = Literal["delay", "measure"]


class AdviceOptions(Section):
    max_shift_s: int = Field(120, ge=1, le=1800)
    step_s: int | None = Field(None, ge=1)
    max_share: float | None = Field(None, gt=0, le=1)
    freeze: tuple[str, ...] = ()
    trials: int = Field(256, ge=4, le=100_000)
    clock_face: bool = False
    supplements: bool = False
    keep_times: tuple[str, ...] = ()
    objective: Objective = "delay"

    @property
    def unit_s(self) -> int:
        return self.step_s or min(30 * -(-self.max_shift_s // (30 * _MOST_STEPS)), self.max_shift_s)

    @property
    def most_steps(self) -> int:
        return self.max_shift_s // self.unit_s

    def most_trains(self, n_trains: int) -> int:
        # A few trains in a hundred would rarely be a whole line.
        share = self.max_share or (1 if self.clock_face else _USUAL_SHARE)
        return max(int(share * n_trains + 1e-9), 1)

    @model_validator(mode="after")
    def _steps_fit(self) -> Self:
        if not 1 <= self.most_steps <= _MOST_STEPS:
            raise ValueError(f"the largest shift must be from 1 to {_MOST_STEPS} steps")
        return self

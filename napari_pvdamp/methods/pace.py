"""How many steps a descent takes at each strength, by how good its start is."""

from typing import NamedTuple

_MAX_STAGE_STEPS = 16
_STAGES_BEFORE_GROWTH = 7
_FRICTION, _STAGES_PER_HALF_FRICTION = 0.27, 6.7  # 1 - momentum at stage 0, where the shrinkage is strong


class Pace(NamedTuple):
    least_steps: int  # to settle after a change of strength
    growth: float = 1  # steps per stage. Weak shrinkage is slow to act, so the later stages are longer.
    first_stage: int = 0
    least_stages: int = 5  # the first few errors can rise by chance
    least_final_steps: int = 16  # to take in the held-out samples
    final_steps_per_squared_stage: float = 0.25
    step: float = 1.2  # stable while under (2 + 2 momentum) / (1 + 2 momentum)
    steps_saved: int = 2  # in each stage, when the strength is known
    has_friction: bool = False  # under which a good start does not ring

    def stage_steps(self, stage: int) -> int:
        grown = 4 + round(self.growth * (stage - _STAGES_BEFORE_GROWTH))
        return max(self.least_steps, min(grown, _MAX_STAGE_STEPS))

    def final_steps(self, stages: int) -> int:
        """A problem that needed many stages is ill-conditioned, and slow to take in the held-out samples."""
        return max(self.least_final_steps, int(self.final_steps_per_squared_stage * stages**2))

    def momentum(self, stage: int, usual: float) -> float:
        return 1 - _FRICTION * 2 ** (-stage / _STAGES_PER_HALF_FRICTION) if self.has_friction else usual


COLD = Pace(6)  # from zero filling
WARM = Pace(4)  # from a good image, where the best strength could be any
# From adaptive P-VDAMP under its own shrinkage. The strong stages would only undo that start.
BRISK = Pace(4, 0.8, 4, 4, 6, 0.14, 1.3, 1, has_friction=True)

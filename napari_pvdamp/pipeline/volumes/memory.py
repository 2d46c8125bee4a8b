"""How many of a volume's tasks fit in memory at once, which is known before any is read."""

import math

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.limits import SAMPLE_BYTES, size_text
from napari_pvdamp.mri.memory import memory_limit
from napari_pvdamp.pipeline.plan import Plan

# Copies of the k-space and of the image. They bound the peaks of real series.
_KSPACE_COPIES, _IMAGE_COPIES = 5, 20
_MORE_TO_RERUN = 7  # copies of the k-space, to predict the error or map the noise


def task_bytes(plan: Plan) -> int:
    """The memory of one slice, with all of its frames if they are solved jointly."""
    scan = plan.scan
    samples, pixels = math.prod(scan.kspace.shape[1:]), math.prod(scan.image_shape)
    copies = _KSPACE_COPIES + _MORE_TO_RERUN * bool(plan.validate or plan.replicas)
    frames = scan.series.frames if plan.is_joint else 1
    return frames * (copies * samples + _IMAGE_COPIES * pixels) * SAMPLE_BYTES


def workers_that_fit(plan: Plan, wanted: int) -> int:
    needed, limit = task_bytes(plan), memory_limit()
    if plan.is_joint and needed > limit:
        raise InputError(
            f"Solving these {plan.scan.series.frames} frames together needs about {size_text(needed)} of "
            f"memory, and there are {size_text(limit)}. Solve them one by one with --no-joint (joint=False "
            "in Python)."
        )
    return max(min(wanted, limit // needed), 1)

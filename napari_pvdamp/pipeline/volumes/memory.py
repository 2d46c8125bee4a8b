"""Whether a slice's series fits in memory, which is known before any of it is read."""

import math
import os
from contextlib import suppress
from pathlib import Path

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.limits import SAMPLE_BYTES, size_text
from napari_pvdamp.pipeline.plan import Plan

# Copies of the k-space and of the image. They bound the peaks that benchmarks/series.py measures.
_KSPACE_COPIES, _IMAGE_COPIES = 5, 20
_MORE_TO_RERUN = 7  # copies of the k-space, to predict the error or map the noise
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def memory_limit() -> float:
    """The bytes that may be used: the least of the machine's, a container's and the process's limits."""
    limits = [math.inf]
    with suppress(AttributeError, ImportError, ValueError, OSError):  # Windows has neither
        import resource

        limits += [
            os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
            resource.getrlimit(resource.RLIMIT_AS)[0],
        ]
    with suppress(OSError, ValueError):
        limits.append(int(_CONTAINER_LIMIT.read_text()))
    return min(limit for limit in limits if limit > 0)


def series_bytes(plan: Plan) -> int:
    scan = plan.scan
    samples, pixels = math.prod(scan.kspace.shape[1:]), math.prod(scan.image_shape)
    copies = _KSPACE_COPIES + _MORE_TO_RERUN * bool(plan.validate or plan.replicas)
    return scan.series.frames * (copies * samples + _IMAGE_COPIES * pixels) * SAMPLE_BYTES


def workers_that_fit(plan: Plan, wanted: int) -> int:
    if not plan.is_joint:
        return wanted
    needed, limit = series_bytes(plan), memory_limit()
    if needed > limit:
        raise InputError(
            f"Solving these {plan.scan.series.frames} frames together needs about "
            f"{size_text(needed)} of memory, and "
            f"there are {size_text(limit)}. Solve them one by one with --no-joint (joint=False in Python)."
        )
    return int(min(wanted, limit / needed))

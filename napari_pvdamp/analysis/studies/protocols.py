"""The conventions of a study: the paper's, and fastMRI's. Each has its masks, its target and its scores."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan
from napari_pvdamp.io.arrays.fastmri import central_crop, read_target
from napari_pvdamp.methods.method_table import METHODS, REFINED, TUNED_FISTA, ZERO_FILLED
from napari_pvdamp.mri.coils.mixing import VIRTUAL_COILS
from napari_pvdamp.mri.metrics import score
from napari_pvdamp.mri.nmse import decibels, energy
from napari_pvdamp.mri.sampling.density import CALIBRATION, PATTERN_FLAGS
from napari_pvdamp.mri.sampling.fastmri_masks import KINDS, fastmri_lines
from napari_pvdamp.pipeline.calibration.slices import plain_image
from napari_pvdamp.pipeline.recipe import Recipe
from napari_pvdamp.pipeline.undersampling import Masked, Undersampling

Scores = dict[str, float]


class MaskChoice(NamedTuple):
    """How a study's masks are drawn, but for their acceleration and seed."""

    recipe: Recipe = Recipe()  # the paper's protocol reads this,
    kind: str = "random"  # and fastMRI's this
    axis: int | None = None  # None: as the file's lines
    per_frame: bool = False

    def axis_for(self, scan: Scan) -> int:
        return scan.line_axis if self.axis is None else self.axis


class Protocol:
    """How a study draws masks, finds its target and scores. These defaults are the P-VDAMP paper's."""

    name, title = "paper", "the P-VDAMP paper's"
    definition = "Errors are complex, and pixels under 5 % of the reference's peak are left out."
    metrics: tuple[str, ...] = ("nmse_db", "psnr_db", "ssim", "hfen")  # the first ranks the slices
    accelerations, methods = (5.0, 10.0), (*METHODS.values(),)
    virtual_coils: int | None = VIRTUAL_COILS
    takes_every_slice = False

    def mask(
        self,
        choice: MaskChoice,
        acceleration: float,
        seed: int,
        scan: Scan,
        region: np.ndarray,
        centre: tuple[int, int],
    ) -> Undersampling:
        recipe = replace(choice.recipe, acceleration=acceleration, seed=seed, axis=choice.axis_for(scan))
        return recipe.drawn(region, centre, scan.series.frames if choice.per_frame else 1)

    def mask_words(self, choice: MaskChoice) -> str:
        words = choice.recipe.words()
        unnamed = {
            "seed",
            *["axis"] * (choice.axis is None),
            *["acceleration"] * ("acceleration" in choice.recipe.reads),
        }
        return ", ".join(word for name, word in words.items() if name not in unnamed)

    def target(self, scan: Scan, planes: list[int], reference: np.ndarray | None) -> np.ndarray | None:
        """The true images of these planes of a scan, of which a run has this `reference`."""
        return reference

    def cropped(self, images: np.ndarray, target: np.ndarray) -> np.ndarray:
        return images

    def scores(self, images: np.ndarray, target: np.ndarray, whole: np.ndarray) -> Scores:
        """Score (plane, y, x) images against their target, which is a part of the `whole` volume's."""
        return score(images, target)


class FastMri(Protocol):
    """As `fastmri/evaluate.py` scores a volume."""

    name, title = "fastmri", "fastMRI's"
    definition = (
        "Magnitudes are scored against the root sum of squares, in a central square, with no mask or gain."
    )
    metrics = ("psnr_db", "ssim", "nmse", "nmse_db")
    accelerations, methods = (4.0, 8.0), (ZERO_FILLED, TUNED_FISTA, REFINED)
    virtual_coils, takes_every_slice = None, True

    def mask(
        self,
        choice: MaskChoice,
        acceleration: float,
        seed: int,
        scan: Scan,
        region: np.ndarray,
        centre: tuple[int, int],
    ) -> Undersampling:
        axis = choice.axis_for(scan)
        lines = fastmri_lines(region.shape[axis], acceleration, choice.kind, scan.name, seed)
        mask, density = (
            np.broadcast_to(np.expand_dims(each, 1 - axis), region.shape).copy() for each in lines
        )
        return Masked(mask, density, seed)

    def mask_words(self, choice: MaskChoice) -> str:
        return f"fastMRI's {choice.kind} lines, drawn for each file by its name"

    def target(self, scan: Scan, planes: list[int], reference: np.ndarray | None) -> np.ndarray | None:
        stored = read_target(scan.path) if scan.path and scan.origin.convention == "fastmri" else None
        if stored is not None and len(stored) == len(scan.kspace):
            target = stored[planes]
        elif reference is None:
            return None
        else:
            target = np.stack([plain_image(scan, plane) for plane in planes])
            target = target[:, *central_crop(target.shape[1:], (scan.field_of_view or target.shape)[1:])]
        side = min(*target.shape[1:], *scan.image_shape)
        return target[:, *central_crop(target.shape[1:], (side, side))]

    def cropped(self, images: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.abs(images[:, *central_crop(images.shape[1:], target.shape[1:])])

    def scores(self, images: np.ndarray, target: np.ndarray, whole: np.ndarray) -> Scores:
        from skimage.metrics import structural_similarity

        peak, error, signal = float(whole.max()), energy(images - target), energy(target)
        pairs = zip(target / np.float64(peak), images / np.float64(peak), strict=True)
        return {
            "nmse": error / signal,
            "nmse_db": decibels(error, signal),
            "psnr_db": -decibels(error / target.size, peak**2),
            "ssim": float(np.mean([structural_similarity(*pair, data_range=1) for pair in pairs])),
        }


PAPER = Protocol()
PROTOCOLS = {each.name: each for each in (PAPER, FastMri())}


def protocol_named(name: str) -> Protocol:
    if name not in PROTOCOLS:
        raise InputError(f"Unknown protocol {name!r}. Choose {' or '.join(PROTOCOLS)}.")
    return PROTOCOLS[name]


def mask_choice(protocol: Protocol, pattern: str | None, calibration: int | None = None) -> MaskChoice:
    """Choose a protocol's masks by the name of their pattern."""
    names = PATTERN_FLAGS if protocol is PAPER else KINDS
    if pattern is not None and pattern not in names:
        raise InputError(
            f"The protocol {protocol.name!r} has no pattern {pattern!r}. Choose from {', '.join(names)}."
        )
    if protocol is PAPER:
        recipe = Recipe(calibration=CALIBRATION if calibration is None else calibration)
        return MaskChoice(recipe.changed(pattern=PATTERN_FLAGS.get(pattern or "", recipe.pattern)))
    if calibration is not None:
        raise InputError("fastMRI's masks have a calibration region of their own. Leave yours out.")
    return MaskChoice(kind=pattern or KINDS[0])

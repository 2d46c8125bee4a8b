"""Image quality on the real scans. Usage: python benchmarks/quality.py [TABLE]

acquired  from undersampled data alone, against BART with its own maps (the default)
unseen    the same on other masks, folds, sizes and noise, with BART tuned anew
priors    with the same maps given to both
imperfect scans with faults, with and without their remedies
vessels   the contrast that fine vessels keep, under simulated coils
"""

import sys
import warnings
from collections.abc import Iterator
from functools import cache

import numpy as np
import scipy.ndimage
from common import Bart, data_folder, expected_rows, load_case

import napari_pvdamp as pv
from napari_pvdamp.mri.fourier import to_image, to_kspace
from napari_pvdamp.mri.metrics import score
from napari_pvdamp.mri.nmse import masked_nmse, object_mask


def magnitude_nmse(image: np.ndarray, full_kspace: np.ndarray) -> float:
    """Against the root sum of squares, which owes nothing to anyone's maps, after the best overall gain."""
    return against(image, np.linalg.norm(to_image(full_kspace).astype(complex), axis=0))


def against(image: np.ndarray, truth: np.ndarray) -> float:
    inside = object_mask(truth)
    magnitude = np.abs(image).astype(float)
    magnitude *= (magnitude[inside] @ truth[inside]) / np.sum(magnitude[inside] ** 2)
    return masked_nmse(magnitude, truth, inside)


def calibrated_bart(measured: np.ndarray) -> Bart:
    bart = Bart(measured)
    for sets in (1, 2):
        bart(f"ecalib -r24 -m{sets} kspace maps{sets}")
    return bart


def best_bart(bart: Bart, full_kspace: np.ndarray) -> tuple[float, int]:
    """The least error, and its sets of maps: of 1 and 2 sets, 30 and 100 iterations, and λ in steps of 2."""

    @cache
    def error(octave: int, iterations: int, sets: int) -> float:
        return magnitude_nmse(bart.pics(0.002 * 2.0**octave, iterations, f"maps{sets}"), full_kspace)

    found, octave = [], 0
    for iterations, sets in ((30, 2), (30, 1), (100, 1), (100, 2)):
        while (
            best := min(
                (octave, octave - 1, octave + 1), key=lambda at: round(error(at, iterations, sets), 2)
            )
        ) != octave:
            octave = best
        found.append((error(octave, iterations, sets), sets))
    return min(found)


def compared(name: str, measured: np.ndarray, full_kspace: np.ndarray, theirs: float, sets: int) -> float:
    results = [pv.reconstruct(measured, method=method) for method in ("refined", "fista")]
    refined, fista = (magnitude_nmse(result.image, full_kspace) for result in results)
    ours = 1 + any("Two sets" in note for note in results[0].notes)
    cells = (
        f"{refined:.2f}",
        f"{theirs:.2f}",
        f"{theirs - refined:.2f}",
        f"{ours} / {sets}",
        f"{fista:.2f}",
    )
    print(f"| {name} | {' | '.join(cells)} |", *results[0].warnings, flush=True)
    return theirs - refined


def acquired() -> Iterator[float]:
    print("case | refined | BART | gain | sets | FISTA")
    for row in expected_rows("acquired"):
        with np.load(data_folder() / "acquired" / f"{row['case']}.npz") as file:
            kspace, measured = file["kspace"], file["kspace"] * file[f"mask_{row['mask']}"]
        sets = int(row["bart_sets"])
        image = calibrated_bart(measured).pics(
            float(row["bart_lambda"]), int(row["bart_iterations"]), f"maps{sets}"
        )
        theirs = min(magnitude_nmse(image, kspace), float(row["best_bart_db"]))
        gain = compared(f"{row['case']} {row['mask']}", measured, kspace, theirs, sets)
        if row["mask"] != "centre_10":  # where BART's calibration fails
            yield gain


def folded(kspace: np.ndarray, side: int, axis: int) -> np.ndarray:
    images = np.moveaxis(to_image(kspace), axis, 0)
    narrow = np.zeros((side, *images.shape[1:]), np.complex64)
    np.add.at(narrow, (np.arange(len(images)) - len(images) // 2 + side // 2) % side, images)
    return to_kspace(np.moveaxis(narrow, 0, axis))


def new_mask(shape: tuple[int, int], kind: str, acceleration: int, centre: int = 24) -> np.ndarray:
    if not kind.endswith("lines"):
        draw = pv.poisson_disc_mask if kind == "Poisson disc" else pv.bernoulli_mask
        return draw(pv.variable_density(shape, acceleration, calibration=centre), seed=11)
    offset = np.arange(shape[1]) - shape[1] // 2
    chance = np.random.default_rng(11).random(shape[1]) < 1 / acceleration
    outer = offset % acceleration == 0 if kind == "equispaced lines" else chance
    return np.broadcast_to(outer | ((offset >= -centre // 2) & (offset < centre // 2)), shape)


def unseen() -> Iterator[float]:
    def scan(name: str) -> np.ndarray:
        return pv.load(data_folder() / "scans" / name).kspace[0]

    brain, other, small = scan("millard_brain.mat"), scan("espirit_full.cfl"), scan("mchiew_raw_data.mat")
    odd = brain[:, 28:229, 41:216]
    trials = [  # the scan's name, the scan, its mask, and the SNR of any simulated noise
        ("paper's brain cut to 201 x 175", odd, ("Bernoulli", 3), None),
        ("the same", odd, ("Poisson disc", 7), None),
        ("the same, noise at 15 dB", odd, ("Bernoulli", 4), 15),
        ("paper's brain folded to 215 x 256", folded(brain, 215, 1), ("random lines", 3), None),
        ("espirit_full folded to 230 x 141", folded(other, 141, 2), ("equispaced lines", 2, 16), None),
        ("mchiew_raw_data folded to 96 x 67", folded(small, 67, 2), ("Bernoulli", 3), None),
        (
            "bydder_phantom folded to 256 x 145",
            folded(scan("bydder_phantom.mat"), 145, 2),
            ("equispaced lines", 3),
            None,
        ),
        ("twixtools_gre (2 coils)", scan("twixtools_gre.dat"), ("Bernoulli", 4), None),
        ("brain_alias_8ch (wraps)", scan("brain_alias_8ch.mat")[:, :, 44:212], ("Poisson disc", 5), None),
    ]
    print("trial | refined | BART | gain | sets | FISTA")
    for name, kspace, recipe, snr in trials:
        noisy = kspace if snr is None else pv.add_noise(kspace, snr, seed=11)[0]
        measured = noisy * new_mask(kspace.shape[1:], *recipe)
        title = f"{name}, {recipe[0]}, R = {recipe[1]}"
        yield compared(title, measured, kspace, *best_bart(calibrated_bart(measured), kspace))


def imperfect() -> Iterator[float]:
    print("scan | mended | with every remedy off")
    for path in sorted((data_folder() / "imperfect").glob("*.[nh][p5]*")):
        scan, truth = pv.load(path, select="echo=all"), np.load(path.parent / "right" / f"{path.stem}.npy")
        results = pv.reconstruct(scan), pv.reconstruct(scan, repair=False, prewhiten=False)
        mended, unmended = (against(result.image, truth) for result in results)
        print(f"| {path.stem} | {mended:.1f} | {unmended:.1f} |", *results[0].warnings, flush=True)
        yield unmended - mended


def priors() -> Iterator[float]:
    print("case | NMSE, SSIM and HFEN of refined / BART | gain | P-VDAMP | neighbourhood | adaptive")
    for row in expected_rows():
        case = load_case(row["case"], row["mask"])
        image = Bart(case.kspace * case.mask, case.maps).pics(
            float(row["bart_lambda"]), int(row["bart_iterations"])
        )
        theirs = score(image, case.reference)
        ours, *paper = (
            pv.reconstruct(case.kspace, **case.given, reference=case.reference, **options).metrics
            for options in (
                {"method": "refined"},
                {"method": "pvdamp"},
                {"method": "pvdamp", "denoiser": "neighbourhood"},
                {"method": "pvdamp", "denoiser": "adaptive"},
            )
        )
        gain = min(theirs["nmse_db"], float(row["best_bart_db"])) - ours["nmse_db"]
        forms = (("nmse_db", ".2f"), ("ssim", ".3f"), ("hfen", ".4f"))
        cells = [*(f"{ours[name]:{form}} / {theirs[name]:{form}}" for name, form in forms), f"{gain:.2f}"]
        cells += [f"{scores['nmse_db']:.2f}" for scores in paper]
        print(f"| {row['case']} {row['mask']} | {' | '.join(cells)} |", flush=True)
        yield gain


def vessels() -> Iterator[float]:
    """Vessels stand a fifth of the peak above a 5 x 5 opening. Fine ones cover at most four pixels."""

    def ridges(image: np.ndarray) -> np.ndarray:
        return np.abs(image) - scipy.ndimage.uniform_filter(np.abs(image), 5)

    path = data_folder() / "anatomy" / "leg_angiogram.npy"
    truth = np.linalg.norm(to_image(pv.simulate(path, snr_db=None).kspace[0]), axis=0)
    labels = scipy.ndimage.label(scipy.ndimage.white_tophat(truth, 5) > 0.2 * truth.max())[0]
    fine, scan = np.bincount(labels.ravel())[labels] <= 4, pv.simulate(path)
    print(f"R | contrast kept in {len(np.unique(labels[fine]))} vessels, and their NMSE:")
    print("P-VDAMP | unbiased | Optimal FISTA | adaptive | refined")
    for acceleration in (5, 10):
        density, scores = pv.variable_density(truth.shape, acceleration), []
        for seed in range(5):
            given = {
                "mask": pv.bernoulli_mask(density, seed),
                "density": density,
                "reference": pv.reconstruct(scan).image,
            }
            choices = ({"method": "pvdamp"}, {"method": "fista-optimal"}, {"denoiser": "adaptive"}, {})
            paper, *others = (pv.reconstruct(scan, **given, **each) for each in choices)
            images, true = (
                (paper.image, paper.unbiased, *(each.image for each in others)),
                ridges(truth)[fine],
            )
            scores.append(
                [
                    (ridges(each)[fine] @ true / (true @ true), masked_nmse(np.abs(each), truth, fine))
                    for each in images
                ]
            )
        means = np.mean(scores, axis=0)
        print(f"| {acceleration} |", *(f"{kept:.0%}, {error:.1f} dB |" for kept, error in means))
        yield means[2, 1] - means[0, 1]


if __name__ == "__main__":
    warnings.simplefilter("ignore", pv.ModelWarning)
    tables = {table.__name__: table for table in (acquired, unseen, priors, imperfect, vessels)}
    if (wanted := (sys.argv[1:] or ["acquired"])[0]) not in tables:
        sys.exit(__doc__)
    gains = [*tables[wanted]()]
    print(f"Gain: mean {np.mean(gains):.2f} dB, least {min(gains):.2f} dB")

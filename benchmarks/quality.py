"""Image quality on the real scans. Usage: python benchmarks/quality.py [--unseen]

--unseen compares with BART, tuned anew, on masks, noise levels and sizes other than the fixed cases.
"""

import sys

import numpy as np
from common import Bart, Case, data_folder, expected_rows, load_case

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.analysis.metrics import score
from napari_pvdamp.mri.coils.mixing import combined_image
from napari_pvdamp.mri.nmse import object_mask


def coverage(case: Case) -> float:
    result = pv.reconstruct(case.kspace, **case.given, damping_mode="estimate")
    covered = np.abs(result.unbiased - case.reference) < np.sqrt(3) * result.error_std
    return float(covered[object_mask(case.reference)].mean())


def versus(case: Case, bart_image: np.ndarray) -> tuple[float, str]:
    ours = pv.reconstruct(case.kspace, **case.given, method="refined", reference=case.reference).metrics
    theirs = score(bart_image, case.reference)
    cells = [
        f"{ours[name]:{form}} / {theirs[name]:{form}}"
        for name, form in (("nmse_db", ".2f"), ("ssim", ".3f"), ("hfen", ".4f"))
    ]
    return theirs["nmse_db"] - ours["nmse_db"], " | ".join(cells)


def fixed_cases() -> None:
    print("case | NMSE, SSIM and HFEN of refined / BART | gain | P-VDAMP | neighbourhood | 95 % coverage")
    gains = []
    for row in expected_rows():
        case = load_case(row["case"], row["mask"])
        _, cells = versus(case, Bart(case).pics(float(row["bart_lambda"]), int(row["bart_iterations"])))
        gains.append(float(row["best_bart_db"]) - float(cells.split()[0]))
        if row["mask"] == "lines":
            rest = "– | – | –"
        else:
            runs = (
                pv.reconstruct(case.kspace, **case.given, denoiser=name) for name in ("soft", "neighbourhood")
            )
            rest = " | ".join(
                [*(f"{pv.nmse(run.image, case.reference):.2f}" for run in runs), f"{coverage(case):.1%}"]
            )
        print(f"| {row['case']} {row['mask']} | {cells} | {gains[-1]:.2f} | {rest} |", flush=True)
    print(f"Gain over expected.csv's best BART: mean {np.mean(gains):.2f} dB, least {min(gains):.2f} dB")
    head = new_case(samples.head().kspace[0], 5)
    clean = new_case(pv.add_noise(samples.simulated_kspace(np.abs(head.reference), 8), 50)[0], 3)
    print(f"Coverage on simulated data at 50 dB SNR and R = 3: {coverage(clean):.1%}")
    print(f"Coverage on the simulated head sample at R = 5: {coverage(head):.1%}")


def new_case(
    kspace: np.ndarray, acceleration: float, kind: str = "Bernoulli", snr: float | None = None
) -> Case:
    maps, density = pv.espirit(kspace), pv.variable_density(kspace.shape[1:], acceleration)
    mask = (pv.poisson_disc_mask if kind == "Poisson disc" else pv.bernoulli_mask)(density, seed=11)
    if kind.endswith("lines"):
        lines = np.arange(len(mask))
        outer = (
            lines % int(acceleration) == 0
            if kind == "regular lines"
            else np.random.default_rng(11).random(len(mask)) < 1 / acceleration
        )
        mask, density = (
            np.broadcast_to((outer | (abs(lines - len(mask) // 2) <= 10))[:, None], mask.shape),
            None,
        )
    measured = kspace if snr is None else pv.add_noise(kspace, snr, seed=11)[0]
    return Case(measured, maps, mask, density, combined_image(kspace, maps))


def best_bart(case: Case) -> np.ndarray:
    """As in expected.csv: the best of 30 and 100 iterations, and of λ in steps of 2."""
    bart, images = Bart(case), {}

    def error(key: tuple[int, int]) -> float:
        if key not in images:
            images[key] = bart.pics(0.002 * 2.0 ** key[0], key[1])
        return pv.nmse(images[key], case.reference)

    best = (0, 30)
    for iterations in (30, 100):
        centre = None
        while centre != best[0]:
            centre = best[0]
            best = min(
                [best, *((octave, iterations) for octave in (centre - 1, centre, centre + 1))], key=error
            )
    return images[best]


def unseen() -> None:
    def scan(name: str) -> np.ndarray:
        return pv.load(data_folder() / "scans" / name).kspace[0]

    brain, other = scan("millard_brain.mat"), scan("espirit_full.cfl")
    trials = {  # even sizes only: on odd ones BART's image does not line up with our reference
        "paper's brain cut to 202 x 174, R = 3": (brain[:, 27:229, 41:215], 3),
        "the same, R = 7, Poisson disc": (brain[:, 27:229, 41:215], 7, "Poisson disc"),
        "the same, R = 4, noise at 20 dB": (brain[:, 27:229, 41:215], 4, "Bernoulli", 20),
        "the same, R = 4, noise at 10 dB": (brain[:, 27:229, 41:215], 4, "Bernoulli", 10),
        "espirit_full, random lines, R = 4": (other, 4, "random lines"),
        "espirit_full, every third line": (other, 3, "regular lines"),
        "twixtools_gre (2 coils), R = 4": (scan("twixtools_gre.dat"), 4),
        "brain_alias_8ch (wraps), R = 4": (scan("brain_alias_8ch.mat")[:, :, 44:212], 4),
    }
    print("trial | NMSE, SSIM and HFEN of refined / BART | gain")
    for name, recipe in trials.items():
        case = new_case(*recipe)
        gain, cells = versus(case, best_bart(case))
        print(f"| {name} | {cells} | {gain:.2f} |", flush=True)


if __name__ == "__main__":
    unseen() if "--unseen" in sys.argv else fixed_cases()

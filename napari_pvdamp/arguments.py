"""The arguments of every command."""

import argparse
from pathlib import Path

from napari_pvdamp import __version__
from napari_pvdamp.commands import COMMANDS
from napari_pvdamp.methods.method_table import METHODS, REFINED
from napari_pvdamp.methods.settings import SETTINGS, Settings
from napari_pvdamp.mri.noise import NOISE_KINDS
from napari_pvdamp.mri.sampling.density import PATTERN_FLAGS
from napari_pvdamp.mri.sampling.fastmri_masks import KINDS

_METHODS = f"{', '.join(METHODS)}, or your own as FILE.py:NAME or MODULE:NAME"
_MASK_FILES = ".npy, .mat, .png, or .csv for a table of phase encodes"


class _MethodChoices(list[str]):
    """Our methods' names, and any FILE.py:NAME or MODULE:NAME."""

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or ":" in str(name)


def _slice(text: str) -> int | str:
    return text if text == "all" else int(text)


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("how to read the file")
    group.add_argument("--variable", help="the array that holds the k-space, or a DICOM series")
    group.add_argument("--axes", help="the stored axes, such as ky,kx,coil")
    group.add_argument(
        "--domain", choices=("kspace", "image"), help="whether the array is k-space or coil images"
    )
    group.add_argument("--select", help="one of several images, such as echo=1; echo=all is a series")
    group.add_argument(
        "--trajectory", metavar="T", help="a file or FILE:VARIABLE; for spokes without one, golden or radial"
    )
    group.add_argument(
        "--matrix", type=int, nargs=2, metavar=("NY", "NX"), help="of a radial or spiral scan's image"
    )
    group.add_argument(
        "--spokes-per-frame", type=int, metavar="N", help="cut a golden-angle scan into a series"
    )


def _add_simulation(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("your own anatomy")
    group.add_argument("--simulate", action="store_true", help="FILE holds images: simulate a scan of them")
    group.add_argument("--coils", type=int, metavar="N", help="simulated coils; default: 8")
    group.add_argument("--simulated-snr", type=float, metavar="DB", help="of a simulated sample; default: 20")
    group.add_argument("--phase", type=float, metavar="X", help="simulated: 0 for none; default: 1, as usual")


def _add_pattern(parser: argparse.ArgumentParser, is_searched: bool) -> None:
    group = parser.add_argument_group("the pattern of a generated mask")
    group.add_argument(
        "--calibration", type=int, metavar="N", help="the calibration region's side, or lines; default: 24"
    )
    group.add_argument(
        "--axis", type=int, choices=(0, 1), help="0 keeps whole rows, 1 columns; default: as the file's lines"
    )
    group.add_argument(
        "--partial-fourier", type=float, metavar="X", help="the share of lines that may be taken"
    )
    if not is_searched:
        group.add_argument(
            "--pattern",
            choices=[*PATTERN_FLAGS, *KINDS],
            help="default: bernoulli; the last three are fastMRI's",
        )
        group.add_argument(
            "--protocol", choices=("paper", "fastmri"), default="paper", help="whose masks and scores to use"
        )
        group.add_argument(
            "--steepness", type=float, metavar="X", help="of the density; default: the pattern's"
        )
        group.add_argument(
            "--grid", type=int, nargs=2, metavar=("RY", "RX"), help="a regular grid of these steps"
        )
        group.add_argument("--shift", type=int, metavar="N", help="the grid's CAIPIRINHA shift")


def _add_table(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--order", choices=("linear", "centric"), default="linear", help="of a .csv's encodes"
    )
    parser.add_argument("--tr", type=float, metavar="MS", help="the repetition time, to print the scan time")


def _add_design(design: argparse.ArgumentParser) -> None:
    design.add_argument("files", nargs="+", type=Path, metavar="FILE", help="fully sampled scans of one size")
    design.add_argument("-o", "--output", type=Path, required=True, metavar="MASK", help=_MASK_FILES)
    design.add_argument(
        "--acceleration", type=float, required=True, metavar="R", help="with the centre's samples"
    )
    design.add_argument("--kind", choices=("lines", "points"), default="lines", help="default: lines")
    design.add_argument(
        "--method",
        choices=_MethodChoices(METHODS),
        default=REFINED.name,
        metavar="M",
        help=f"{_METHODS}. Default: refined",
    )
    _add_pattern(design, is_searched=True)
    _add_table(design)


def _add_settings(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("settings")
    for name, form in SETTINGS.items():
        default = getattr(Settings, name)
        group.add_argument(
            "--" + name.replace("_", "-"),
            type=form.get("type", str),
            choices=form.get("choices"),
            help=form["help"] + ("" if default is None else f" Default: {default}."),
        )
    group.add_argument(
        "--virtual-coils",
        type=int,
        metavar="N",
        help="compress to N coils; default: what the scan needs (compare: 8), or all if maps are given",
    )
    group.add_argument(
        "--map-sets", type=int, metavar="N", help="1 or 2 sets of coil maps; by default 2 if the object wraps"
    )
    group.add_argument(
        "--prewhiten",
        action=argparse.BooleanOptionalAction,
        help="decorrelate the coils' noise first; default: where the scan has a noise measurement",
    )
    group.add_argument(
        "--no-repair", dest="repair", action="store_false", help="leave spikes and a DC offset in"
    )
    group.add_argument(
        "--correct-delays",
        action=argparse.BooleanOptionalAction,
        help="a radial scan's gradient delays; default: where the fit shows a gain",
    )
    group.add_argument(
        "--seed", type=int, default=0, metavar="N", help="of the generated mask and simulated noise"
    )
    group.add_argument("--validate", action="store_true", help="predict each image's error with no reference")
    group = parser.add_argument_group("volumes and series")
    group.add_argument(
        "--mask-per-frame", action="store_true", help="draw another mask for each frame of a series"
    )
    group.add_argument(
        "--joint",
        action=argparse.BooleanOptionalAction,
        help="solve a series' frames together (the default); --joint also takes a file's slices for frames",
    )
    where = group.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="N", help="slices to run at once; default: one per core"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run slices on this dask.distributed cluster")
    group.add_argument(
        "--slice", type=_slice, metavar="N|all", help="this slice alone, counted from 0; or all"
    )
    group.add_argument("--angiogram", action="store_true", help="also score the projection of a whole volume")
    group.add_argument("--region", metavar="F", help="mask of what enters the scored projection")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="napari-pvdamp", description="Tuning-free compressed-sensing MRI. Research use only."
    )
    parser.add_argument("--version", action="version", version=f"napari-pvdamp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    view, recon, compare, design, info = (
        commands.add_parser(name, help=text, description=text) for name, text in COMMANDS.items()
    )

    view.add_argument(
        "file", nargs="?", type=Path, metavar="FILE", help="a scan or saved work; default: the head sample"
    )
    view.add_argument("--methods", nargs="+", default=[], metavar="M", help="your own, as FILE.py:NAME")
    view.add_argument("--run", action="store_true", help="run the default comparison at once")
    view.add_argument(
        "--screenshot", type=Path, metavar="PNG", help="save the window when the work is done, and exit"
    )

    recon.add_argument("files", nargs="+", type=Path, metavar="FILE", help="scans, or folders of them")
    recon.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="OUT",
        help=".npy, .npz, .mat, .cfl, .nii, .nii.gz, fastMRI's .h5, or FOLDER/NAME.dcm for a DICOM series. "
        "{name} stands for each scan's name.",
    )
    recon.add_argument(
        "--method",
        choices=_MethodChoices(METHODS),
        metavar="M",
        help=f"{_METHODS}. Default: refined, or pvdamp if one of its own settings is given",
    )
    recon.add_argument("--acceleration", type=float, metavar="R", help="undersample by a generated mask")
    for name in ("mask", "density", "maps", "noise-covariance"):
        recon.add_argument(f"--{name}", metavar="F", help="a file, or FILE:VARIABLE")
    recon.add_argument(
        "--replicas", type=int, default=0, metavar="N", help="map the noise and g-factor from N replicas"
    )
    recon.add_argument(
        "--reference", metavar="F", help="the true image or a fully sampled scan, to score against"
    )
    recon.add_argument(
        "--export-problem",
        type=Path,
        metavar="F",
        help="also write one slice's samples and maps: .cfl, .npz or .mat",
    )
    recon.add_argument("--save-mask", type=Path, metavar="F", help=f"also write the mask: {_MASK_FILES}")
    _add_table(recon)
    recon.add_argument("--keep-patient", action="store_true", help="carry personal data over into DICOM")
    recon.add_argument("--crop", action="store_true", help="cut the image to the header's field of view")
    recon.add_argument("--snr", type=float, metavar="DB", help="add simulated noise")
    recon.add_argument("--noise", choices=NOISE_KINDS, default="white", help="its covariance between coils")

    compare.add_argument("files", nargs="+", type=Path, metavar="FILE", help="scans, or folders of them")
    compare.add_argument(
        "--baseline", metavar="M", help="that the others are paired with; default: fista-tuned, or the first"
    )
    compare.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    compare.add_argument(
        "--acceleration",
        type=float,
        nargs="+",
        action="extend",
        metavar="R",
        help="default: 5 10; fastmri: 4 8",
    )
    compare.add_argument(
        "--seeds", type=int, default=1, metavar="N", help="masks per acceleration, from --seed upwards"
    )
    compare.add_argument(
        "--methods",
        nargs="+",
        choices=_MethodChoices(METHODS),
        metavar="M",
        help=f"{_METHODS}. Default: all of ours",
    )
    compare.add_argument(
        "--image",
        action="append",
        default=[],
        metavar="LABEL=FILE",
        help="score another tool's image too, or its folder of them",
    )
    compare.add_argument(
        "--show-iterations",
        type=int,
        nargs="+",
        default=[0, 3, 10],
        metavar="K",
        help="of the state evolution",
    )
    compare.add_argument(
        "--snr", type=float, nargs="*", metavar="DB", help="add the noise study; default SNRs: 40 30 20 10"
    )
    compare.add_argument(
        "--noise", choices=NOISE_KINDS, default="correlated", help="its covariance between coils"
    )

    info.add_argument("file", type=Path, metavar="FILE")
    _add_design(design)
    for command in (view, recon, compare, design, info):
        _add_reading(command)
        _add_simulation(command)
    for command in (recon, compare):
        _add_settings(command)
        _add_pattern(command, is_searched=False)
    return parser

"""Makes the small simulated files in this folder: python sample_data/make.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np
import scipy.io
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

import napari_pvdamp as pv
from napari_pvdamp.samples import radial, series, simulated_kspace, vessels


def main(folder: Path) -> None:
    phantom = resize(shepp_logan_phantom(), (96, 80), anti_aliasing=True)
    kspace, _ = pv.add_noise(simulated_kspace(phantom, coils=4), snr_db=35)
    density = pv.variable_density((96, 80), 3, calibration=20)
    mask = pv.bernoulli_mask(density, seed=0)
    scipy.io.savemat(folder / "simulated_phantom.mat", {"kspace": kspace.transpose(1, 2, 0)})
    np.savez_compressed(folder / "simulated_undersampled.npz", kspace=kspace * mask)
    np.savez_compressed(folder / "simulated_sampling.npz", mask=mask, density=density)
    np.save(folder / "simulated_vessels.npy", vessels((6, 48, 48), coils=3).kspace)
    spokes = radial(64, coils=4, spokes=26)
    np.savez(folder / "simulated_radial.npz", kspace=spokes.kspace[0], trajectory=spokes.trajectory)
    np.save(folder / "simulated_series.npy", series(48, coils=3, frames=6).kspace)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)

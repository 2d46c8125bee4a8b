"""What networks return, and how their images are saved."""

import numpy as np
import pytest
from truth import plain_nmse

from napari_pvdamp.mri.matching import matched


def least_squares(problem):
    image = problem.adjoint(problem.kspace)
    for _ in range(10):
        image = image + problem.adjoint(problem.kspace - problem.forward(image))
    return image


class Tensor:
    """Like PyTorch's, it refuses to be an array while it needs gradients."""

    def __init__(self, values):
        self._values, self.shape, self.detach = values, values.shape, None

    def __array__(self, *_, **__):
        raise RuntimeError("It requires grad.")

    def numpy(self, force):
        return self._values


FORMS = {
    "a batch of one": lambda x: x[None, None],
    "channels": lambda x: np.stack([x.real, x.imag], -1),
    "1 x 2 x 64 x 64": lambda x: Tensor(np.stack([x.real, x.imag])[None]),
    "magnitudes": np.abs,
}


@pytest.mark.parametrize("said", FORMS)
def test_a_method_may_return_what_a_network_does(small, said):
    plain = small.run(method=least_squares, reference=small.reference)
    result = small.run(method=lambda problem: FORMS[said](least_squares(problem)), reference=small.reference)
    np.testing.assert_allclose(np.abs(result.image), np.abs(plain.image), atol=1e-5)
    assert result.metrics["nmse_db"] < plain.metrics["nmse_db"] + 0.01 and said in " ".join(result.notes)
    assert any("magnitudes alone" in note for note in result.notes) == (said == "magnitudes")


def test_a_denoiser_gets_a_peak_near_one(small):
    peaks = []

    def prior(image, _):
        peaks.append(np.abs(image).max())
        return image

    small.run(kspace=small.kspace * 1e-4, method="refined", max_iterations=9, prior=prior)
    assert min(peaks) > 0.5 and max(peaks) < 2


SAVED = {
    "standardised": lambda x: (np.abs(x) - np.abs(x).mean()) / np.abs(x).std(),
    "slice by slice": lambda x: np.abs(x) / np.abs(x).max(axis=(1, 2), keepdims=True),
    "standardised, scaled slice": lambda x: 2 * np.abs(x) / np.abs(x).max(axis=(1, 2), keepdims=True) - 1,
    "two channels": lambda x: np.stack([x.real, x.imag], 1),
    "two sets": lambda x: np.stack([0.8 * x, 0.6j * x], 1),
    "as it is": lambda x: x,
}


@pytest.mark.parametrize("said", SAVED)
def test_an_added_image_is_brought_back_to_our_scale(small, said):
    volume = np.stack([small.reference, 2 * small.reference.T, 0.5 * small.reference[::-1]])
    values = SAVED[said](volume)
    found = matched(values.reshape((1,) * (4 - values.ndim) + values.shape), dict(enumerate(volume)), 3, "x")
    assert plain_nmse(np.abs(found.images) * (1 + 1e-7), np.abs(volume)) < -50
    assert said in found.notes[0] and not found.warnings

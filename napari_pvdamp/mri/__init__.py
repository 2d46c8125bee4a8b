"""The physics: Fourier and wavelet transforms, coils, sampling and noise."""

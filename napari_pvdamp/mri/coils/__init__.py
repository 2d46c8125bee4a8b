"""Coil calibration: mixing, sensitivity maps and the calibrated slice."""

"""Radial, spiral and other trajectories: (shot, sample, 2) as (ky, kx), in cycles per field of view."""

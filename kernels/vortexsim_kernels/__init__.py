"""Biot–Savart sums: arrays in, arrays out."""

from vortexsim_kernels.choice import backend
from vortexsim_kernels.sums import biot_savart, segment_velocity

__all__ = ["backend", "biot_savart", "segment_velocity"]

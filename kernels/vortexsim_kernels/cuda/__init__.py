"""The back end `cuda`: the kernels of kernels/cuda, on an NVIDIA card or built for a CPU.

`forms` and `elimination` give each primitive's operands to `launch`, which calls the C++ handler.
A sum to a tolerance goes there by way of `tree`.
Before that, `cards` has had `nvrtc` compile the kernels, and has loaded them on each card.
"""

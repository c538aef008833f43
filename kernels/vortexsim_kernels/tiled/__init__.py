"""The sums as tiled Warp kernels, for NVIDIA cards. They also run on a CPU, slowly, for tests."""

"""Hand-written Numba: the direct sum, and the right-hand side of `stall-cell` built on it."""

from collections.abc import Callable

import numba
import numpy as np
from jaxtyping import Float

import vortexsim
from vortexsim.geometry.bases import Lobatto, gauss

Points = Float[np.ndarray, "n 3"]
Columns = Float[np.ndarray, "3 m"]


def _loop(targets: Points, sources: Columns, strengths: Columns, smoothing2: float) -> Points:
    """Sources come by component and the divisor is never zero, so the inner loop vectorises."""
    out = np.empty_like(targets)
    for i in numba.prange(len(targets)):
        x, y, z = targets[i, 0], targets[i, 1], targets[i, 2]
        u = v = w = 0.0
        for j in range(sources.shape[1]):
            dx, dy, dz = x - sources[0, j], y - sources[1, j], z - sources[2, j]
            r2 = dx * dx + dy * dy + dz * dz + smoothing2
            weight = 1 / (r2 * np.sqrt(r2))
            u += weight * (strengths[1, j] * dz - strengths[2, j] * dy)
            v += weight * (strengths[2, j] * dx - strengths[0, j] * dz)
            w += weight * (strengths[0, j] * dy - strengths[1, j] * dx)
        out[i, 0], out[i, 1], out[i, 2] = u / (4 * np.pi), v / (4 * np.pi), w / (4 * np.pi)
    return out


parallel_sum = numba.njit(_loop, parallel=True, fastmath=True, error_model="numpy")
serial_sum = numba.njit(_loop, fastmath=True, error_model="numpy")


@numba.njit(fastmath=True)
def _columns(points: np.ndarray) -> Columns:
    return np.ascontiguousarray(points.reshape(-1, 3).T)


def stall_cell_rate(case: vortexsim.Case) -> Callable[[float, np.ndarray], np.ndarray]:
    """dy/dt for a pinned, held pair with its sheet, on vortexsim's mesh and in its state order."""
    pair, sheet = case.pair, case.sheet
    (rows, n), fine = case.mesh_.sheets[0], case.mesh_.quadrature * case.mesh_.nodes[0]
    along, across = Lobatto(rows), Lobatto(n)
    slope, weights = across.interpolation(across.t, 1), across.weights.reshape(n, 1)
    to_fine = across.interpolation(gauss(fine)[0])
    fine_elements = gauss(fine)[1][:, None] * (to_fine @ slope)
    to_gauss = across.interpolation(gauss(n)[0])
    elements = gauss(n)[1][:, None] * (to_gauss @ slope)
    feed = sheet.convection / sheet.length * along.upwind_slope()
    # The rows are filament 1, filament 2, and the sheet behind its edge.
    base = np.zeros((rows + 1, n, 3))
    base[..., 2] = (across.t - 0.5) * pair.span
    base[1, :, :2], base[2:, :, 0] = (pair.a, pair.b), along.t[1:, None] * sheet.length
    in_sheet = np.r_[0, 2 : rows + 1]
    row_strength, gamma = sheet.strength * sheet.length * along.weights, pair.circulation
    local = np.log(pair.span / np.pi / pair.core_radius) / (4 * np.pi)
    smoothing2, relaxation = sheet.smoothing**2, case.model.relaxation

    @numba.njit(fastmath=True, error_model="numpy")
    def flow(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tangent, lines, points = np.empty_like(x), np.empty((2, n, 3)), np.empty((2, n, 3))
        for k in range(rows + 1):
            tangent[k] = slope @ x[k]
        panels = tangent[in_sheet] * weights * row_strength.reshape(rows, 1, 1)
        u = parallel_sum(x.reshape(-1, 3), _columns(x[in_sheet]), _columns(panels), smoothing2)
        u = u.reshape(x.shape)
        for k in range(2):
            own = gamma * (1 - 2 * k)
            lines[k], points[k] = own * (elements @ x[k]), to_gauss @ x[k]
            other = _columns(to_fine @ x[1 - k]), _columns(-own * (fine_elements @ x[1 - k]))
            speed = np.sqrt((tangent[k] ** 2).sum(axis=1)).reshape(n, 1)
            u[k] += serial_sum(x[k], other[0], other[1], 0.0)
            u[k] += own * local * np.cross(tangent[k], slope @ tangent[k]) / speed**3
        felt = serial_sum(x[2:].reshape(-1, 3), _columns(points), _columns(lines), smoothing2)
        u[2:] += felt.reshape(rows - 1, n, 3)
        return u, tangent

    held = flow(base)[0]

    @numba.njit(fastmath=True, error_model="numpy")
    def rate(_: float, y: np.ndarray) -> np.ndarray:
        shift = np.zeros((rows + 1, n, 3))
        shift[:, 1:-1, :2] = np.ascontiguousarray(y).reshape(rows + 1, n - 2, 2)
        u, tangent = flow(base + shift)
        u -= held
        u = u - tangent * (u[:, :, 2:] / tangent[:, :, 2:]) - relaxation * shift
        u[2:] -= (feed @ shift[in_sheet].reshape(rows, -1)).reshape(rows, n, 3)[1:]
        return u[:, 1:-1, :2].flatten()

    return rate

"""Steady bent states of the pair, followed through a parameter by pseudo-arclength continuation."""

import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from vortexsim.case import keys
from vortexsim.case.checks import refuse
from vortexsim.errors import ComputationError
from vortexsim.geometry.mesh import covering
from vortexsim.physics.amplitude import amplitude, extent
from vortexsim.physics.assembly import assemble
from vortexsim.physics.system import Scalar, State, System
from vortexsim.precision import at_least
from vortexsim.runs.calling import in_precision
from vortexsim.runs.differentiable import settle
from vortexsim.runs.loading import Case
from vortexsim.runs.paper import pair_of
from vortexsim.solver import stepping
from vortexsim.solver.eigenmode import leading_mode, parting
from vortexsim.solver.linear import jacobian, steady_rate
from vortexsim.solver.newton import neutral, newton, steady_growth_rate
from vortexsim.solver.verdict import Verdict

Point = Float[np.ndarray, " unknowns+1"]
Row = tuple[float, float, float, bool, State]  # the parameter, A, growth rate, if stable, and y
MOST_POINTS = 150
LONGEST_STEP, SHORTEST_STEP = 0.04, 1e-4


@dataclass(frozen=True)
class Branch:
    """A curve of steady states. A is positive on the side where small bends are apart."""

    key: str
    values: Float[np.ndarray, " points"]
    amplitudes: Float[np.ndarray, " points"]
    growth_rates: Float[np.ndarray, " points"]  # of the least stable disturbance
    stable: Bool[np.ndarray, " points"]  # neutral states do not count
    folds: list[tuple[float, float]]  # the value and A where the branch turns back
    ends: tuple[str, str]  # why it stops, at each end
    base_values: Float[np.ndarray, " samples"]
    base_growth_rates: Float[np.ndarray, " samples"]


def _system(case: Case, key: str, value: Scalar | float) -> System:
    return assemble(keys.with_values(case, {key: jnp.asarray(value, float)}))


@functools.partial(jax.jit, static_argnames="key")
def _residual(case: Case, key: str, value: Scalar, y: State) -> tuple[Array, Array]:
    """The rate, and its derivative by the parameter."""
    return jax.jvp(
        lambda v: steady_rate(y, _system(case, key, v)), (value,), (jnp.ones_like(value),)
    )


def _first_state(case: Case) -> State:
    """The state that a run reaches, or else one that Newton's method finds along the mode."""
    settled = settle(case)
    if settled.verdict == Verdict.SATURATES:
        return settled.y
    system = settled.system
    shape = leading_mode(system).shape * system.length_scale
    for size in (0.3, 0.6, -0.15, 1.0, -0.3):
        steady = newton(system, size * shape)
        if steady.converged and 1e-4 < extent(system, steady.y) / system.length_scale < 3:
            return steady.y
    raise ComputationError(
        "no steady bent state was found to start from; start from a case that saturates"
    )


class _Tracker:
    """Works on points (y, value), scaled so that a step weighs shape and parameter alike."""

    def __init__(self, case: Case, key: str, low: float, high: float, y: State) -> None:
        self.case, self.key, self.low, self.high = case, key, low, high
        size = float(assemble(case).length_scale) * np.sqrt(len(y))
        self.scale = np.r_[np.full(len(y), size), high - low]

    def unscaled(self, point: Point) -> tuple[System, State, float]:
        whole = point * self.scale
        return _system(self.case, self.key, whole[-1]), jnp.asarray(whole[:-1], float), whole[-1]

    def correct(self, point: Point, tangent: Point) -> tuple[Point, Point, Array] | None:
        """Newton's method across `tangent`: the point, the new tangent and the Jacobian."""
        for _ in range(7):
            system, y, value = self.unscaled(point)
            rate, by_value = _residual(self.case, self.key, jnp.asarray(value, float), y)
            matrix, unit = jacobian(system, y), float(system.rate_scale) * self.scale[0]
            shifted = np.asarray(matrix) - float(neutral(system)) * np.eye(len(y))
            bordered = np.vstack([np.c_[shifted, by_value] * self.scale / unit, tangent])
            right = np.stack([np.r_[-np.asarray(rate) / unit, 0], np.eye(len(point))[-1]], axis=1)
            if not np.isfinite(bordered).all():
                return None
            change, onward = np.linalg.solve(bordered, right).T
            point = point + change
            if np.linalg.norm(change) < at_least(1e-6, 1000):
                return point, onward / np.linalg.norm(onward), matrix
        return None

    def row(self, point: Point, matrix: Array) -> Row:
        system, y, value = self.unscaled(point)
        growth = steady_growth_rate(system, matrix)
        signed = amplitude(system, y) * jnp.sign(parting(system, y))
        return value, float(signed), float(growth), bool(growth < -neutral(system)), y

    def follow(self, point: Point, tangent: Point) -> tuple[list[Row], str]:
        rows: list[Row] = []
        step = LONGEST_STEP / 2
        while len(rows) < MOST_POINTS:
            guess, across = point + step * tangent, tangent
            bounded = np.clip(guess[-1], self.low / self.scale[-1], self.high / self.scale[-1])
            if last := bounded != guess[-1]:
                guess, across = (
                    point + tangent * (bounded - point[-1]) / tangent[-1],
                    np.eye(len(point))[-1],
                )
                if abs(bounded - point[-1]) < 1e-9:
                    return rows, "end of the range"
            found = self.correct(guess, across)
            if (
                found is None
                or abs(found[1] @ tangent) < 0.97
                or np.linalg.norm(found[0] - guess) > step
            ):
                if (step := step / 2) < SHORTEST_STEP:
                    return rows, "no convergence"
                continue
            point, tangent, matrix = found
            system, y, _ = self.unscaled(point)
            stop = stepping.begin(
                system, stepping.control(self.case, system, y), jnp.zeros(()), y
            ).stop
            if stop != stepping.Stop.RUNNING:
                return (
                    rows,
                    "contact" if stop == stepping.Stop.CONTACT else "unresolved; raise pair.nodes",
                )
            rows.append(self.row(point, matrix))
            if last:
                return rows, "end of the range"
            step = min(LONGEST_STEP, 1.5 * step)
        return rows, f"{MOST_POINTS} points"


def _without_jumps(amplitudes: np.ndarray, states: np.ndarray) -> np.ndarray:
    """A changes sign only through the straight state, and not where a large bend turns over."""
    sides = np.cumprod(np.r_[1, np.where((states[1:] * states[:-1]).sum(1) < 0, -1, 1)])
    least = np.abs(amplitudes).argmin()
    return np.abs(amplitudes) * sides * sides[least] * np.copysign(1, amplitudes[least])


def _folds(values: np.ndarray, amplitudes: np.ndarray) -> list[tuple[float, float]]:
    """The vertex of the parabola through the three points about each turn."""
    found = []
    for k in np.flatnonzero(np.diff(values)[:-1] * np.diff(values)[1:] < 0):
        parabola = np.polynomial.Polynomial.fit(amplitudes[k : k + 3], values[k : k + 3], 2)
        vertex = parabola.deriv().roots()[0]
        found.append((float(parabola(vertex)), float(vertex)))
    return found


@in_precision
def branch(case: Case, key: str, low: float, high: float) -> Branch:
    """Follows the case's own steady bent state both ways, within a range of one parameter."""
    pair_of(case)
    key, own = keys.dotted(key), keys.parameter(case, key)
    refuse(not (low <= own <= high and low < high), key, f"the range must rise and include {own:g}")
    case = case.on_mesh(covering([case.replace({key: value}).mesh_ for value in (low, own, high)]))
    y = _first_state(case)
    tracker = _Tracker(case, key, low, high, y)
    start = tracker.correct(np.r_[y, own] / tracker.scale, np.eye(len(y) + 1)[-1])
    if start is None:
        raise ComputationError(f"{key}: the branch turns just at the case's own value; change that")
    point, tangent, matrix = start
    (back, first), (forth, last) = (tracker.follow(point, sign * tangent) for sign in (-1, 1))
    values, amplitudes, rates, stable, states = map(
        np.array, zip(*back[::-1], tracker.row(point, matrix), *forth)
    )
    amplitudes = _without_jumps(amplitudes, states)
    samples = np.linspace(low, high, 21)
    base = np.array([leading_mode(_system(case, key, value)).growth_rate for value in samples])
    return Branch(
        key,
        values,
        amplitudes,
        rates,
        stable,
        _folds(values, amplitudes),
        (first, last),
        samples,
        base,
    )

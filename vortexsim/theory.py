"""The closed forms of Mishra, Guilmineau, Neunaber and Braud (arXiv:2602.09053), as printed.

Several are wrong: docs/paper.md says which. `crow_growth_rate` and `crow_coefficients` are the
exact linear theory. Nothing here uses the simulator, and everything is differentiable.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

__all__ = ["Paper", "SheetFields", "ValidityWarning", "crow_coefficients", "crow_growth_rate"]

Real = Float[ArrayLike, "..."]
Value = Float[Array, "..."]
F = TypeVar("F", bound=Callable[..., Any])


class ValidityWarning(UserWarning):
    """A formula is used outside the range that the paper claims for it."""


def _concrete(tree: Any) -> bool:
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _double(function: F) -> F:
    """Plain numbers are computed in float64 whatever JAX's setting; traced ones follow it.

    Where JAX would narrow the results at their next use, they come back as NumPy arrays.
    """

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        if jnp.result_type(float) == np.float64 or not _concrete((args, kwargs)):
            return function(*args, **kwargs)
        with jax.enable_x64(True), jax.core.eval_context():
            return jax.device_get(function(*args, **kwargs))

    return cast(F, wrapper)


class SheetFields(NamedTuple):
    h: Value
    omega_y: Value  # the coefficient of δ(y)
    w: Value


class Paper(eqx.Module):
    """The paper's results for one geometry. k is π/span, as for its pinned pair."""

    circulation: Any
    a: Any
    b: Any
    span: Any
    core_radius: Any
    strength: Any = 1.0  # γ of the sheet

    @_double
    def wavenumber(self) -> Value:
        return jnp.pi / jnp.asarray(self.span, float)

    @_double
    def beta(self) -> Value:
        return -jnp.log(self.wavenumber() * self.core_radius)

    @_double
    def growth_rate(self) -> Value:
        """σ0 = Γ/(2πb²), for every k and a."""
        return jnp.abs(self.circulation) / (2 * jnp.pi * self.b**2)

    @_double
    def matrix(self) -> Float[Array, "4 4"]:
        """M, on (ξ1, η1, ξ2, η2)."""
        return self.growth_rate() * np.diag([1.0, -1, -1, 1])[::-1]

    def eigenvectors(self) -> Float[np.ndarray, "4 4"]:
        """Rows v1 and v2, which grow at σ0, then v3 and v4, which decay."""
        return np.array([[1.0, 0, 0, 1], [0, 1, -1, 0], [1, 0, 0, -1], [0, 1, 1, 0]])

    def adjoint_vectors(self) -> Float[np.ndarray, "2 4"]:
        """Rows w1 and w2 as printed. M is symmetric, so the true ones are v1 and v2."""
        return np.array([[0.0, 0, 0, 1], [0, -1, 0, 0]])

    @_double
    def integral(self) -> Value:
        """𝓘(kb) = ∫ u² (1 + u²)^(−5/2) / (1 + (kb)² (1 + u²)) du over u > 0. It tends to 1/3."""
        u = np.exp(np.arange(-14, 20, 0.125))
        below = (1 + u**2) ** 2.5 * (1 + (self.wavenumber() * self.b) ** 2 * (1 + u**2))
        return 0.125 * (u**3 / below).sum()

    @_double
    def integral_series(self) -> Value:
        """The printed long-wave series of 𝓘, 2/3 − (4/15)(kb)²."""
        return 2 / 3 - 4 / 15 * (self.wavenumber() * self.b) ** 2

    @_double
    def landau_mutual(self, long_wave: bool = True) -> Value:
        """ℓ11 = 3Γ (a² + b²) 𝓘 / (4πb⁶), with 𝓘 = 2/3 for long waves."""
        factor = 2 / 3 if long_wave else self.integral()
        return 1.5 * self.growth_rate() * (self.a**2 + self.b**2) / self.b**4 * factor

    @_double
    def landau_self(self) -> Value:
        """ℓ_self = Γβk²/(4π). Its dimension is not that of ℓ11."""
        return jnp.abs(self.circulation) * self.beta() * self.wavenumber() ** 2 / (4 * jnp.pi)

    @_double
    def landau(self) -> Value:
        """ℓ = ℓ11 + ℓ_self."""
        return self.landau_mutual() + self.landau_self()

    @_double
    def saturation_amplitude(self, long_wave: bool = True) -> Value:
        """b²/√(a² + b²), or the full √(σ0/ℓ), which depends on the unit of length."""
        if _concrete(self):
            for caveat in self.caveats():
                warnings.warn(caveat, ValidityWarning, stacklevel=3)
        return self._saturation(long_wave)

    def _saturation(self, long_wave: bool = True) -> Value:
        return jnp.sqrt(self.growth_rate() / (self.landau_mutual() if long_wave else self.landau()))

    def caveats(self) -> list[str]:
        """The paper's own conditions that this geometry breaks."""
        share, kb = float(self.b / np.hypot(self.a, self.b)), float(np.pi * self.b / self.span)
        found = [f"A_sat/b = {share:.2f} is beyond the paper's own limit of 0.3"] * (share > 0.3)
        return found + [f"kb = {kb:.2f} is not small, as the paper's long waves need"] * (kb > 0.5)

    @_double
    def amplitude(self, t: Real, start: Real) -> Value:
        """A(t) by the Stuart–Landau equation, towards the long-wave A_sat."""
        ratio = (self._saturation() / start) ** 2
        return self._saturation() / jnp.sqrt(1 + (ratio - 1) * jnp.exp(-2 * self.growth_rate() * t))

    @_double
    def saturation_time(self, start: Real) -> Value:
        """τ_sat = ln(A_sat/A0)/(2σ0). The paper's own A(t) takes twice as long."""
        return jnp.log(self._saturation() / start) / (2 * self.growth_rate())

    @_double
    def optimal_wavenumber(self) -> Value:
        """k_opt = √((a² + b²)/β)/b²."""
        return jnp.sqrt((self.a**2 + self.b**2) / self.beta()) / self.b**2

    @_double
    def two_mode_rate(
        self, amplitudes: Complex[ArrayLike, "2"], landau: Float[ArrayLike, "2 2"], coupling: Real
    ) -> Complex[Array, "2"]:
        """dA_i/dt = σ0 A_i − Σ ℓ_ij |A_j|² A_i − μ_i A_i* A_other², with `coupling` (μ12, μ21).

        The paper gives no values for the coefficients, and writes it in slow time, without σ0.
        """
        a = jnp.asarray(amplitudes)
        gain = self.growth_rate() - jnp.asarray(landau, float) @ (a * a.conj()).real
        return gain.astype(a.dtype) * a - jnp.asarray(coupling, a.dtype) * a.conj() * a[::-1] ** 2

    @_double
    def saturated_fields(
        self, x: Real, z: Real, y: Real = 0.0, decay: Real | None = None
    ) -> SheetFields:
        """h, Ω_y and w in the saturated state. The decay rate α is k unless given."""
        k = self.wavenumber()
        size = self._saturation() * jnp.exp(-jnp.asarray(k if decay is None else decay) * x)
        wave = self.strength * size * jnp.sin(k * z)
        return SheetFields(
            size * jnp.cos(k * z), k * wave, wave * jnp.exp(-k * jnp.abs(y)) / (2 * k)
        )

    @_double
    def growing_fields(
        self, t: Real, start: Real, x: Real, z: Real, y: Real = 0.0, decay: Real | None = None
    ) -> SheetFields:
        """h, Ω_y and w while the bend grows from `start`. As printed, Ω_y goes with cos kz."""
        k = self.wavenumber()
        alpha = jnp.asarray(k if decay is None else decay)
        size = start * jnp.exp(self.growth_rate() * t)
        h = size * jnp.exp(-alpha * x) * jnp.cos(k * z)
        wave = jnp.sin(k * z + jnp.arctan2(k, alpha)) * jnp.exp(-k * jnp.abs(y))
        return SheetFields(
            h, self.strength * k * h, self.strength * size * wave / jnp.hypot(alpha, k)
        )

    @_double
    def segment_velocity(self, point: Float[ArrayLike, "3"]) -> Float[Array, "3"]:
        """Filament 1's velocity as printed, which is opposite to the Biot–Savart law."""
        x, y, z = jnp.asarray(point, float)
        ends, square = jnp.array([-0.5, 0.5]) * self.span - z, x**2 + y**2
        integral = jnp.diff(ends / jnp.sqrt(square + ends**2))[0] / square
        return self.circulation / (4 * jnp.pi) * integral * jnp.array([y, -x, 0])

    @_double
    def sheet_velocity(self, y: Real) -> Value:
        """u of a flat sheet as printed, (γ/2) sign y, which is opposite to the Biot–Savart law."""
        return self.strength / 2 * jnp.sign(jnp.asarray(y, float))


@_double
def crow_coefficients(kd: Real) -> tuple[Value, Value]:
    """Crow's mutual-induction functions χ = kd K1(kd) and ψ = (kd)² K0(kd) + χ."""
    kd = jnp.asarray(kd, float)
    stretch = np.cosh(np.arange(0, 25, 0.1)).reshape(-1, *(1,) * kd.ndim)
    terms = jnp.exp(-kd[None] * stretch)
    k0, k1 = (0.1 * (f.sum(0) - f[0] / 2) for f in (terms, terms * stretch))
    return kd * k1, kd**2 * k0 + kd * k1


@_double
def crow_growth_rate(wavenumber: Real, circulation: Real, distance: Real, beta: Real) -> Value:
    """The symmetric mode of an infinite pair under local induction, or 0 where it is neutral.

    σ² = (Γ/2πd²)² (1 − ψ + ω)(1 + χ − ω), with ω = β(kd)²/2 and d = √(a² + b²).
    """
    kd = jnp.asarray(wavenumber, float) * distance
    (chi, psi), omega = crow_coefficients(kd), beta * kd**2 / 2
    square = (1 - psi + omega) * (1 + chi - omega)
    root = jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
    return jnp.abs(circulation) / (2 * jnp.pi * distance**2) * root

"""Results as text, with no more digits than they support. Commands and figures share it."""

import math
from collections.abc import Mapping

# A coefficient whose term is below this share of the others, at an A of their own scale, is noise.
NOISE = 1e-8
# A derivative below this share of the largest beside it is rounding.
DERIVATIVE_ROUNDING = 1e-10


def with_error(value: float, error: float | None) -> str:
    """`value ± error`, both to the place of the error's first digit, which is rounded up."""
    if error == 0:  # such as the moment of a straight wing whose polar gives none
        return f"{value:.6g}"
    if error is None or math.isnan(error):
        return f"{value:.2g} (no error bar)"
    place = math.floor(math.log10(error))
    digit = math.ceil(error / 10.0**place - 1e-9)
    place, digit = (place + 1, 1) if digit == 10 else (place, digit)
    if not -9 <= place <= 0:
        lead = math.floor(math.log10(max(abs(value), error)))
        form = f".{-place}f" if place < 0 and lead >= -4 else f".{max(0, lead - place)}e"
        return f"{value:{form}} ± {digit}e{place:+03d}"
    return f"{value:.{-place}f} ± {digit * 10.0**place:.{-place}f}"


def amplitude_equation(growth_rate: float, quadratic: float, cubic: float) -> str:
    """dA/dt = σA + QA² − ℓA³ with its numbers. A Q that symmetry has made 0 is left out."""
    is_noise = quadratic**2 < NOISE**2 * abs(growth_rate * cubic)
    terms = [(0.0 if is_noise else quadratic, "A²"), (-cubic, "A³")]
    later = "".join(f" {'-' if v < 0 else '+'} {abs(v):.5g} {power}" for v, power in terms if v)
    return f"dA/dt = {growth_rate:.5g} A{later}"


def without_rounding(derivatives: Mapping[str, float | None]) -> dict[str, float | None]:
    """The same derivatives, with 0 for any that is only the rounding of the largest."""
    largest = max((abs(derivative or 0) for derivative in derivatives.values()), default=0)
    return {
        key: derivative and (derivative if abs(derivative) > DERIVATIVE_ROUNDING * largest else 0.0)
        for key, derivative in derivatives.items()
    }


def stretches_text(name: str, stretches: list[list[float]]) -> str:
    """Such as "z = -0.96 to 0.96"."""
    return f"{name} = " + ", ".join(f"{first:.3g} to {last:.3g}" for first, last in stretches)


def cells_text(count: float) -> str:
    return f"{count:g} cell{'s' * (count != 1)}" if count else "no cells"


LOAD_SYMBOLS = {"rolling_moment_coefficient": "C_l", "yawing_moment_coefficient": "C_n"}


def load_symbol(name: str) -> str:
    """Such as C_L for "lift_coefficient". A load that is no coefficient keeps its name."""
    if name in LOAD_SYMBOLS:
        return LOAD_SYMBOLS[name]
    if name.endswith("_amplitude"):
        return f"Δ{load_symbol(name.removesuffix('_amplitude'))}"
    *qualifiers, force, kind = "", *name.removeprefix("propeller_").split("_")
    if kind != "coefficient":
        return name
    return f"C_{force[0].upper()}{''.join(word[:1] for word in qualifiers)}"

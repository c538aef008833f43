"""Setting a key to its default changes no result, in any table."""

import functools

import numpy as np
import pytest
from building import ring
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from vortexsim import load_case, simulate
from vortexsim.case import files, schema

pytestmark = pytest.mark.medium

STALLING = "6*alpha - (5.4*alpha - 0.65)*(1 + tanh((alpha - 0.27)/0.04))/2"
WING = {"span": 1.5, "speed": 1.0, "chord": 1.0, "angle": 15.5, "lift": STALLING}
PAIR = {"circulation": 1.0, "b": 0.3, "span": 1.0, "core_radius": 0.03}
HELIX = {"shape": "helix", "radius": 0.3, "pitch": 2.0, "circulation": 1.0, "core_radius": 0.05}
LINE = {"shape": "formula", "formula": ["3", "0.1*sin(pi*s)", "s"]}
STATIONS = [{"z": 0.0, "chord": 1.0}, {"z": 0.75, "chord": 0.8}]
ROTOR = {"blades": 2, "root": 1.0, "tip": 5.0, "rate": 1.0, "wind": 1.0, "lift": "2*pi*alpha"}
STILL = {"model.free_stream": [0.0] * 3, "model.velocity_field": ["0"] * 3, "model.viscosity": 0.0}
OF_A_WING = {
    "wing.twist": [0.0, 0.0], "wing.drag": "0", "wing.lag": 4.0,
    "perturbation.amplitude": 1e-3, "numerics.tolerance": 1e-5,
}  # fmt: skip
OF_A_SURFACE = {"wing.method": "surface", "wing.stall_length": 0.1}
STRAIGHT = {"wing.sweep": 0.0, "wing.dihedral": 0.0, "wing.plunge": 0.0}

# Each case, and what the manual says that its unset keys come to.
CASES = {
    "periodic wing": ({"wing": WING | {"ends": "periodic"}}, OF_A_WING | OF_A_SURFACE | STRAIGHT),
    "line": (
        {"wing": WING | {"ends": "walls", "method": "line"}},
        OF_A_WING | {"wing.filter": 0.25},
    ),
    "wing with tips": (
        {"wing": WING | {"chord": None, "station": STATIONS}},
        OF_A_SURFACE | STRAIGHT | {"wing.station.1.twist": 0.0} | STILL,
    ),
    "free wake": (
        {"wing": WING | {"wake": "free", "angle": 5.0}},
        {"wing.wake_length": 6.0, "wing.smoothing": 0.3},
    ),
    "pitching wing": (
        {"wing": WING | {"angle": "5 + sin(t)", "nodes": 8}},
        {"wing.pivot": 0.25, "numerics.tolerance": 1e-4},
    ),
    "rotor in shear": (
        {"rotor": ROTOR | {"chord": 0.3, "shear": 0.1, "hub_height": 9.0, "nodes": 8}},
        {"rotor.yaw": 0.0},
    ),
    "pair": (
        {"pair": PAIR},
        STILL
        | {"pair.circulation_ratio": -1.0, "pair.core_ratio": 1.0}
        | {"perturbation.amplitude": 3e-4, "model.self_induction": "lia"}
        | {"model.beta": np.log(1 / (np.pi * 0.03)), "numerics.tolerance": 1e-6},
    ),
    "filaments": (
        {"filament": [HELIX, ring(center=[0, 0, 4]) | {"nodes": None}]},
        STILL
        | {"filament.0.center": [0.0] * 3, "filament.0.normal": [0.0, 0.0, 1.0]}
        | {"filament.0.turns": 1.0, "filament.0.azimuth": 0.0, "filament.0.ends": "pinned"}
        | {"filament.1.nodes": 32, "model.self_induction": "biot-savart"},
    ),
    "curve": (
        {"filament": [LINE | {"circulation": 1.0, "core_radius": 0.05}]},
        {"filament.0.closed": False, "numerics.tolerance": 1e-9},
    ),
    "sheet": (
        {"free_sheet": [{"p_side": [1, 0, 0], "l_side": [0, 0, 1], "jump": "p", "smoothing": 0.4}]},
        {"free_sheet.0.displacement": ["0"] * 3},
    ),
    "rotor": (
        {"rotor": ROTOR | {"station": [{"r": 1.0, "chord": 0.4}, {"r": 5.0, "chord": 0.3}]}},
        {"rotor.station.0.twist": 0.0, "rotor.drag": "0", "rotor.stall_length": 0.1}
        | {"rotor.wake_length": 12.5, "rotor.smoothing": 0.5, "rotor.cone": 0.0, "rotor.tilt": 0.0}
        | {"rotor.station.1.prebend": 0.0, "rotor.station.1.sweep": 0.0},
    ),
}
# Keys that no value can stand for when they are unset: alternatives, files, and what follows from
# the geometry or from the flow.
WITHOUT_A_DEFAULT = {
    "pair", "sheet", "wing", "rotor", "mesh_", "nodes", "rows", "columns", "radius", "pitch",
    "start", "end", "path", "curve", "points", "formula", "chord", "lift", "ground", "step", "rate",
    "packed_", "rpm", "from_files", "blade", "polars", "lift_begins", "wake_speed",
    "turbine", "reynolds", "turbulence", "wind", "hub_height", "shear", "pitched_", "schedule",
    "schedule_times", "schedule_winds", "schedule_pitches",
}  # fmt: skip


def tables_in(kind):
    nested = filter(None, map(kind.table_in, kind.model_fields))
    return {kind}.union(*map(tables_in, nested))


def case_of(name, keys=()):
    tables, defaults = CASES[name]
    given = {key: defaults[key] for key in keys}
    return load_case(tables | {"time": {"end": 0.2, "frames": 1}}, given)


@functools.cache
def results(name, keys=frozenset()):
    summary = simulate(case_of(name, sorted(keys))).summary
    wanted = "A_end", "growth_rate", "lift_coefficient", "drag_coefficient", "power", "nodes"
    numbers = {key: summary[key] for key in wanted if summary.get(key) is not None}
    return numbers | {f"{summary['verdict']} {summary.get('method')}": 1}


def test_every_key_that_may_be_unset_is_accounted_for():
    tried = {key.rpartition(".")[2] for _, defaults in CASES.values() for key in defaults}
    unset = {
        name
        for table in tables_in(schema.Case)
        for name, field in table.model_fields.items()
        if field.default is None and not name.startswith("polar")
    }
    assert unset - tried - WITHOUT_A_DEFAULT == set()


@pytest.mark.parametrize("name", CASES)
def test_writing_out_the_defaults_that_are_values_gives_the_same_case(name):
    case = case_of(name)
    again = load_case(files.as_data(case))
    assert (files.to_toml(again), again.mesh_) == (files.to_toml(case), case.mesh_)


@pytest.mark.parametrize(
    "name",
    [name if "periodic" in name else pytest.param(name, marks=pytest.mark.slow) for name in CASES],
)
def test_all_defaults_together_change_no_result(name):
    assert results(name, frozenset(CASES[name][1])) == approx(results(name), rel=1e-6, abs=1e-12)


@pytest.mark.slow
@settings(max_examples=10)
@given(st.data())
def test_no_choice_of_defaults_changes_a_result(data):
    name = data.draw(st.sampled_from(list(CASES)))
    keys = data.draw(st.frozensets(st.sampled_from(list(CASES[name][1])), min_size=1, max_size=2))
    assert results(name, keys) == approx(results(name), rel=1e-6, abs=1e-12)

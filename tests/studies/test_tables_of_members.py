"""A sweep whose members are the rows of a table."""

import csv

import pytest
from pytest import approx

import vortexsim
from vortexsim import InputError
from vortexsim.case import files, members
from vortexsim.case.schema import Case

CURVE = {"rotor.wind": [8, 9.5], "rotor.rpm": [20, 25], "rotor.pitch": [0, 1.5]}


def columns(folder, text):
    (folder / "curve.csv").write_text(text)
    return members.columns_in(folder / "curve.csv", files.load("turbine", {}, Case))


@pytest.mark.parametrize(
    "text",
    [
        "wind,rpm,pitch\n8,20,0\n9.5,25,1.5\n",
        "# A power curve\nWind [m/s];RPM;rotor.pitch (deg)\n8;20;0\n\n9,5;25;1,5;\n",
        "A power curve,,\n,wind,rpm,pitch\n,[m/s],[rpm],(deg)\n,8,20,0\n,9.5,25,1.5\n",
        "# wind rpm pitch\n8  20 0 # cut-in\n9.5 25 1.5",
        '"wind"\t"rpm"\t"pitch"\n8\t20\t0\n9.5\t25\t1.5\n',
    ],
)
def test_a_table_as_people_save_it(tmp_path, text):
    assert columns(tmp_path, text) == CURVE


def test_cells_may_be_words_formulas_and_files(tmp_path):
    found = columns(tmp_path, 'stall_delay,pitch,polar\ntrue,"max(r, 2)",a.txt\n')
    assert list(found.values()) == [[True], ["max(r, 2)"], [str(tmp_path / "a.txt")]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wind,power\n8,1\n", ":1: 'power' is no key"),
        ("wind,rotor.pich\n8,1\n", ":1: 'rotor.pich' is no key; did you mean rotor.pitch"),
        ("wind,,rpm\n8,1,1\n", ":2: has 3 values where the header names 2"),
        ("wind,pitch\n[m/s],[rad]\n8,0.1\n", "rotor.pitch is not in rad"),
        ("wind,rotor.wind\n8,1\n", ":1: has rotor.wind twice"),
        ("viscosity\n8\n", ":1: viscosity may be"),
        ("wind,pitch [rad]\n8,0.1\n", "rotor.pitch is not in rad"),
        ("wind,rpm [rad/s]\n8,1\n", "rotor.rpm is not in rad/s"),
        ("wind,rpm\n8,1\n9\n", ":3: has 1 values where the header names 2"),
        ("wind,rpm\n8,NaN\n", ":2: has 1 values"),
        ("8,1\n9,2\n", ":1: must name a key for each column"),
        ("wind,rpm\n", ":1: no rows follow"),
        ("", "is empty"),
    ],
)
def test_a_broken_table_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        columns(tmp_path, text)


@pytest.mark.medium
def test_a_power_curve_from_the_command_line(cli, tmp_path):
    columns(tmp_path, "wind,rpm,pitch\n8,20,0\n9.5,25,1.5\n")
    assert cli("sweep turbine --table curve.csv --out curve").code == 0
    stored = vortexsim.load_sweep(tmp_path / "curve")
    second = vortexsim.load_case("turbine", {key: values[1] for key, values in CURVE.items()})
    power = float(vortexsim.rotor_loads(second).power)
    assert stored.results["power"][1] == approx(power, rel=1e-5)
    header, *rows = csv.reader((tmp_path / "curve/sweep.csv").read_text().splitlines())
    assert (header[:6], len(rows)) == ([*CURVE, "thrust", "torque", "power"], 2)
    assert header.index("root_flap_moment") < header.index("A_sat")
    assert stored.to_xarray().power.sel(row=1)["rotor.rpm"] == 25
    assert cli("sweep turbine --table curve.csv --out curve").code == 0
    with pytest.raises(InputError, match="holds another sweep"):
        vortexsim.sweep(vortexsim.load_case("turbine"), CURVE, tmp_path / "curve")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"table": CURVE, "grid": CURVE}, "table: give either it or a grid"),
        ({"table": CURVE | {"rotor.rpm": [1]}}, "table: its columns differ in length"),
        ({"table": {"rotor.wind": [8, 9]}, "up_and_down": True}, "not for a table"),
    ],
)
@pytest.mark.medium
def test_a_table_goes_with_no_other_order(keywords, message):
    with pytest.raises(InputError, match=message):
        vortexsim.sweep(vortexsim.load_case("turbine"), **keywords)

"""What a rotor takes from AeroDyn's files, and from polars that share their keys."""

import pytest
from pytest import approx

from vortexsim.case import files
from vortexsim.case.schema import Case
from vortexsim.core.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")


def table(*rows, comment=""):
    return f"1 Re\n{len(rows)} NumAlf\n! {comment}\n" + "\n".join(rows) + "\n"


def foil(lift, comment=""):
    return table("-12 -1 0.02", f"0 {lift} 0.01", "12 1.4 0.03", comment=comment)


def primary(*settings):
    return "\n".join(settings) + '\n2 NumAFfiles\n"round.dat" AFNames\n"foil.dat"\n====\n'


ROWS = "1,0.5,14,1\n2,0.5,14,1\n3,0.9,12,2\n9,0.4,0,2\n"
FILES = {
    "blade.csv": "r,chord,twist,airfoil\n" + ROWS,
    "round.dat": "1 NumTabs\n" + table("0 0 0.5"),
    "foil.dat": "1 NumTabs\n" + foil(0.25),
    "main.dat": primary("1.225 AirDens"),
    "water.dat": primary("1.025E+03 AirDens"),
}
TWO_TABLES = {"foil.dat": "2 NumTabs\n" + foil(0.25) + foil(0.3)}
LISTED = ["round.dat", "foil.dat"]


@pytest.fixture
def load(tmp_path):
    def loaded(texts=(), **keys):
        for name, text in (FILES | dict(texts)).items():
            (tmp_path / name).write_text(text)
        rotor = {"blades": 3, "rpm": 60.0, "wind": 8.0, "blade": "blade.csv", "polars": "main.dat"}
        given = {key: value for key, value in (rotor | keys).items() if value is not None}
        return files.load({"rotor": given, "time": {"end": 1.0}}, {}, Case)

    return loaded


def changed(case, **keys):
    return files.load(files.Loaded.of(case), {f"rotor.{k}": v for k, v in keys.items()}, Case)


def test_the_density_is_aerodyns_unless_the_case_gives_one(load):
    assert load().rotor.density == 1.225
    assert load(polars="water.dat").rotor.density == 1025
    assert load(density=1.0).rotor.density == 1
    assert load({"main.dat": primary("1,2 AirDens")}).rotor.density == 1.2


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({"main.dat": primary('"default" AirDens')}, ":1: AirDens is the default"),
        ({"main.dat": primary("0 AirDens")}, ":1: AirDens is '0'"),
        ({"main.dat": primary()}, "has no line AirDens"),
        ({"blade.csv": "r [ft],chord,twist,airfoil\n" + ROWS}, "the blade is in ft"),
    ],
)
def test_a_density_in_doubt_must_be_given(load, texts, message):
    with pytest.raises(InputError, match=message) as caught:
        load(texts)
    assert "rotor.density" in str(caught.value)
    assert load(texts, density=0.9).rotor.density == 0.9


def test_a_density_goes_with_the_files_that_gave_it(load):
    case, in_water = load(), {"blade": "blade.csv", "polars": "water.dat"}
    assert changed(case, wind=9.0).rotor.density == 1.225
    assert changed(case, **in_water).rotor.density == 1025
    assert changed(case, **in_water, density=998.0).rotor.density == 998
    assert changed(changed(case, density=1.1), **in_water).rotor.density == 1.1
    assert changed(changed(load(polars=LISTED), wind=9.0), **in_water).rotor.density == 1025
    assert changed(load(polars=LISTED, density=1.0), **in_water).rotor.density == 1
    with pytest.raises(InputError, match="density: came from the files that these replace"):
        changed(case, blade="blade.csv", polars=LISTED)
    with pytest.raises(InputError, match="polars: are counted by the rows"):
        changed(case, polars="water.dat")


def test_a_new_blade_has_its_own_ends(load):
    longer = {"long.csv": "r,chord,twist,airfoil\n0.5,0.5,14,1\n" + ROWS + "12,0.3,0,2\n"}
    rotor = changed(load(longer), blade="long.csv", polars="main.dat").rotor
    assert (rotor.root, rotor.tip) == (0.5, 12)
    assert changed(load(longer, root=1.5), blade="long.csv", polars="main.dat").rotor.root == 1.5


def test_a_change_never_reads_another_file_of_the_same_name(load, tmp_path, monkeypatch):
    keys = {"blade": None, "polars": None, "root": 1.0, "tip": 9.0, "chord": 0.5}
    case = load(TWO_TABLES, **keys, polar="foil.dat", polar_table=0)
    assert changed(case, polar_table=1).rotor.polar_lifts[1] == 0.3
    (other := tmp_path / "other").mkdir()
    (other / "foil.dat").write_text("2 NumTabs\n" + foil(0.5) + foil(0.6))
    monkeypatch.chdir(other)
    with pytest.raises(InputError, match=r"rotor\.polar: foil\.dat must be read again"):
        changed(case, polar_table=1)
    assert changed(case, polar="../foil.dat", polar_table=1).rotor.polar_lifts[1] == 0.3


def test_aerodyn_14_has_all_in_one_file(load):
    text = (
        '1.2 Rho - the density\n2 NumFoil\n"round.dat" FoilNm\n"foil.dat"\n2 BldNodes\n'
        "RNodes AeroTwst DRNodes Chord NFoil PrnElm\n2 10 2 0.5 1 PRINT\n6 2 6 0.4 2 PRINT\n"
    )
    rotor = load({"old.ipt": text}, blade="old.ipt", polars="old.ipt").rotor
    assert (rotor.root, rotor.tip, rotor.density, rotor.lift_begins) == (1, 9, 1.2, 2)
    assert load(blade="old.ipt", polars=LISTED).rotor.density == 1.2


def test_aerodyns_places_of_the_columns_win_over_a_comment(load):
    places = "1.2 AirDens", "1 InCol_Alfa", "3 InCol_Cl", "2 InCol_Cd", "4 InCol_Cm"
    swapped = table("-12 0.02 -1", "0 0.01 0.25", "12 0.03 1.4", comment="Alpha Cl Cd")
    texts = {"main.dat": primary(*places), "foil.dat": swapped, "round.dat": table("0 0.5 0")}
    root, *_, tip = load(texts).rotor.station
    assert (tip.polar_lifts, tip.polar_drags) == ((-1, 0.25, 1.4), (0.02, 0.01, 0.03))
    assert (root.polar_lifts, root.polar_drags) == ((0, 0, 0), (0.5, 0.5, 0.5))


def test_the_list_of_polars_may_be_included(load):
    texts = {"main.dat": "1.2 AirDens\n@list.txt\n", "list.txt": primary()}
    assert load(texts).rotor.station[-1].polar_lifts[1] == 0.25


@pytest.mark.parametrize(
    ("mode", "keys", "lift"),
    [(1, {}, 0.25), (1, {"polar_table": 1}, 0.3), (2, {"polar_table": 1, "polars": LISTED}, 0.3)],
)
def test_a_table_is_chosen_in_the_files_that_have_several(load, mode, keys, lift):
    texts = TWO_TABLES | {"main.dat": primary("1.2 AirDens", f"{mode} AFTabMod")}
    root, *_, tip = load(texts, **keys).rotor.station
    assert (root.polar_drags[1], tip.polar_lifts[1]) == (0.5, lift)


def test_a_branch_and_a_unit_serve_the_files_that_need_them(load):
    loop = "alpha,cl,cd\n0,0,0.01\n0.1,0.6,0.01\n0.2,1.2,0.02\n0.3,0.8,0.1\n0.2,0.7,0.1\n"
    rotor = load({"foil.dat": loop}, polar_branch="up", polar_unit="radians").rotor
    assert rotor.station[0].polar_angles == (-180, 0, 180)
    assert rotor.station[-1].polar_lifts == (0, 0.6, 1.2, 0.8)
    assert rotor.station[-1].polar_angles[-1] == approx(17.188734)


@pytest.mark.parametrize(
    ("texts", "keys", "message"),
    [
        ({}, {"polar_table": 1}, "holds one table; remove rotor.polar_table"),
        ({}, {"polar_branch": "up"}, "rotor.polar_branch: has no effect"),
        (TWO_TABLES, {"polar_table": 2}, "foil.dat: holds 2 tables"),
        (TWO_TABLES | {"main.dat": primary("2 AFTabMod")}, {}, "set rotor.polar_table"),
        ({}, {"polars": None, "polar": "foil.dat"}, "name several polars; give rotor.polars"),
    ],
)
def test_keys_that_fit_none_of_the_files_are_refused(load, texts, keys, message):
    with pytest.raises(InputError, match=message):
        load(texts, **keys)


@pytest.mark.parametrize(("lift", "begins"), [(0, 2), (1e-4, 2), (-1e-3, 2), (0.1, None)])
def test_a_root_with_next_to_no_lift_is_a_cylinder(load, lift, begins):
    assert load({"round.dat": table(f"0 {lift} 0.5")}).rotor.lift_begins == begins


def test_the_keys_may_trim_a_blades_file_but_not_lengthen_it(load):
    rotor = load(root=1.5, tip=9.01).rotor
    assert (rotor.root, rotor.tip) == (1.5, 9.01)
    for name, value in (("root", 0.5), ("tip", 10)):
        with pytest.raises(InputError, match=f"rotor.{name}: is {value}, but the rows"):
            load(**{name: value})

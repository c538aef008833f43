"""One made-up turbine, as windIO, OpenFAST and HAWC2 each describe it."""

import copy

import numpy as np
import pytest
import yaml
from pytest import approx
from scipy.interpolate import pchip_interpolate

import vortexsim
from vortexsim.case import files
from vortexsim.case.schema import Case
from vortexsim.core import limits
from vortexsim.core.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
ANGLES = [-180.0, -10.0, 0.0, 10.0, 180.0]
# By the thickness: Cl at no angle.
CAMBERS = {0.4: 0.6, 0.2: 0.2}


def lifts(camber):
    return [0.0, camber - 1, camber, camber + 1, 0.0]


def line(first, last):
    return {"grid": [0.0, 1.0], "values": [first, last]}


def windio(version):
    """The blade is 40 long on a hub of 2. Its reference axis is its quarter chord."""
    unit = 1 if version == 2 else np.pi / 180
    axis = {"x": line(0.0, -2.0), "y": line(0.0, 1.0), "z": line(0.0, 40.0)}
    shape = {"chord": line(3.0, 1.0), "twist": line(12 * unit, 0.0)}

    def airfoil(thickness, camber):
        grid = [angle * unit for angle in ANGLES]
        curves = [{"grid": grid, "values": values} for values in (lifts(camber), [0.01] * 5)]
        if version == 1:
            polar = {"configuration": "Default", "re": 3e6, "c_l": curves[0], "c_d": curves[1]}
            return {"name": f"t{thickness}", "relative_thickness": thickness, "polars": [polar]}
        polar = {
            "configuration": "default",
            "re_sets": [{"re": 3e6, "cl": curves[0], "cd": curves[1]}],
        }
        return {"name": f"t{thickness}", "rthick": thickness, "polars": [polar]}

    if version == 1:
        shape |= {"pitch_axis": line(0.25, 0.25), "reference_axis": axis}
        shape["airfoil_position"] = {"grid": [0.0, 1.0], "labels": ["t0.4", "t0.2"]}
        blade = {"outer_shape_bem": shape}
    else:
        shape |= {"section_offset_y": line(0.75, 0.25), "rthick": line(0.4, 0.2)}
        shape["airfoils"] = [
            {"name": name, "spanwise_position": place, "configuration": ["default"], "weight": [1]}
            for name, place in (("t0.4", 0.0), ("t0.2", 1.0))
        ]
        blade = {"outer_shape": shape, "reference_axis": axis}
    return {
        "assembly": {"number_of_blades": 2, "rotor_orientation": "Upwind"},
        "components": {"blade": blade, "hub": {"diameter": 4.0, "cone_angle": 3 * unit}},
        "airfoils": [airfoil(*both) for both in CAMBERS.items()],
    }


def rows(*columns):
    return "".join(" ".join(map(str, row)) + "\n" for row in zip(*columns))


def aerodyn_table(camber, reynolds=3, flap=0):
    return f"{reynolds} Re\n{flap} UserProp\n5 NumAlf\n" + rows(ANGLES, lifts(camber), [0.01] * 5)


def middle(share):
    """HAWC2's point of a section, half way along its chord."""
    quarter, twist = (3 - 2 * share) / 4, np.radians(12 - 12 * share)
    x, y = -share - quarter * np.cos(twist), -2 * share + quarter * np.sin(twist)
    return f"{x} {y} {40 * share} {-np.degrees(twist)}"


SHARES = np.linspace(0, 1, 11)
FILES = {
    "one.yaml": yaml.safe_dump(windio(1)),
    "two.yaml": yaml.safe_dump(windio(2)),
    "main.fst": "0 MHK\n1.225 AirDens\n1025 WtrDens\n1.5e-5 KinVisc\n"
    '"a b.dat" EDFile\n"ad.dat" AeroFile\n',
    "a b.dat": "2 NumBl\n2 HubRad\n-3 PreCone(1)\n-3 PreCone(2)\n0 PreCone(3)\n0 ShftTilt\n",
    "ad.dat": '"default" AirDens\n"default" KinVisc\n1 AFTabMod\n2 NumAFfiles\n'
    '"thick.dat" AFNames\n'
    '"thin.dat"\n====\n"blade.dat" ADBlFile(1)\n"blade.dat" ADBlFile(2)\n"unused" ADBlFile(3)\n',
    "blade.dat": "2 NumBlNds\nBlSpn BlCrvAC BlSwpAC BlCrvAng BlTwist BlChord BlAFID\n"
    "(m) (m) (m) (deg) (deg) (m) (-)\n0 0 0 -2.9 12 3 1\n40 -2 1 -2.9 0 1 2\n",
    "thick.dat": "1 NumTabs\n" + aerodyn_table(0.6),
    "thin.dat": "1 NumTabs\n" + aerodyn_table(0.2),
    "htc/main.htc": "begin new_htc_structure;\n continue_in_file ./bodies.htc;\n"
    " begin orientation;\n  begin base; \n body shaft;\n body_eulerang 90 0 0;\n  end base;\n"
    "  begin relative;\n mbdy1 shaft last;\n mbdy2 hub1 1;\n mbdy2_eulerang -90 0 0;\n"
    " mbdy2_eulerang 0 180 0;\n mbdy2_eulerang 3 0 0; the cone\n  end relative;\n"
    "  begin relative;\n mbdy1 hub1 last;\n mbdy2 blade1 1;\n  end relative;\n"
    " end orientation;\nend new_htc_structure;\nbegin wind;\n density 1.225;\nend wind;\n"
    "begin aero;\n nblades 2;\n hub_vec shaft -3;\n link 1 mbdy_c2_def blade1;\n"
    " ae_filename ./ae.dat;\n pc_filename ./pc.dat;\n ae_sets 1 1;\nend aero;\nexit;\n",
    "bodies.htc": "begin main_body;\n name hub1;\n begin c2_def;\n nsec 2;\n sec 1 0 0 0 0;\n"
    " sec 2 0 0 2 0;\n end c2_def;\nend main_body;\nbegin main_body;\n name blade1;\n"
    " begin c2_def;\n nsec 11;\n"
    + "".join(f" sec {k + 1} {middle(share)};\n" for k, share in enumerate(SHARES))
    + " end c2_def;\nend main_body;\nexit;\n",
    "ae.dat": "1 made up\n1 2\n0 3 40 1\n40.06 1 20 1\n",
    "pc.dat": "1 made up\n2\n"
    + "".join(
        f"{k} 5 {100 * thickness}\n" + rows(ANGLES, lifts(CAMBERS[thickness]), [0.01] * 5, [0] * 5)
        for k, thickness in ((1, 0.2), (2, 0.4))
    ),
}
TURBINES = "one.yaml", "two.yaml", "main.fst", "htc/main.htc"


@pytest.fixture
def load(tmp_path):
    (tmp_path / "htc").mkdir()

    def loaded(turbine="two.yaml", texts=(), **keys):
        for name, text in (FILES | dict(texts)).items():
            (tmp_path / name).write_text(text)
        rotor = {"rpm": 14.0, "wind": 8.0, "turbine": turbine} | keys
        return files.load({"rotor": {k: v for k, v in rotor.items() if v is not None}}, {}, Case)

    return loaded


def edited(name, old, new):
    assert old in FILES[name]
    return {name: FILES[name].replace(old, new)}


def with_changes(**changes):
    """Version 2 with values at dotted paths, in which __ is the dot. None removes one."""
    tree = copy.deepcopy(windio(2))
    for path, value in changes.items():
        *above, last = (int(p) if p.isdigit() else p for p in path.split("__"))
        node = tree
        for part in above:
            node = node[part]
        node.pop(last) if value is None else node.__setitem__(last, value)
    return {"two.yaml": yaml.safe_dump(tree)}


def halfway(rotor, name, pick=lambda value: value):
    known = [
        (one.r, pick(value)) for one in rotor.station if (value := getattr(one, name)) is not None
    ]
    return np.interp(22, *np.transpose(known))


def camber(rotor):
    return halfway(rotor, "polar_lifts", lambda values: values[2])


@pytest.mark.parametrize("name", TURBINES)
def test_every_format_gives_the_same_turbine(load, name):
    rotor = load(name).rotor
    found = rotor.blades, rotor.root, rotor.tip, rotor.cone, rotor.density
    assert found == approx((2, 2, 42, 3, 1.225))
    shape = [halfway(rotor, one) for one in ("chord", "twist", "prebend", "sweep")]
    assert [*shape, camber(rotor)] == approx([2, 6, -1, 0.5, 0.4], abs=3e-3)
    assert files.validate(files.as_data(case := load(name)), None, Case) == case


@pytest.mark.parametrize("name", TURBINES)
def test_the_cases_own_keys_come_first(load, name):
    keys = {"blades": 3, "cone": 0.0, "density": 1.0, "root": 5.0, "tip": 40.0, "chord": 1.5}
    rotor = load(name, lift="2*pi*alpha", **keys).rotor
    assert {key: getattr(rotor, key) for key in keys} == keys
    assert not any(one.chord or one.polar_angles for one in rotor.station)
    assert halfway(rotor, "twist") == approx(6, abs=3e-3)


def test_another_turbine_replaces_all_of_the_last(load):
    texts = with_changes(components__hub__diameter=2.0, assembly__rotor_orientation="Downwind")
    case = load("main.fst", texts | edited("main.fst", "0 MHK", "1 MHK"))
    rotor = files.load(files.Loaded.of(case), {"rotor.turbine": "two.yaml"}, Case).rotor
    assert case.rotor.density == 1025
    assert (rotor.root, rotor.tip, rotor.cone, rotor.density) == approx((1, 41, -3, 1.225))


@pytest.mark.parametrize(
    "keys",
    [
        {"chord": 1.5}, {"lift": "2*pi*alpha"}, {"drag": "0.02"}, {"root": 20.0}, {"cone": 0.0},
        {"station.1.twist": 5.0}, {"turbine": "one.yaml"},
    ],
    ids=str,
)  # fmt: skip
def test_a_change_to_a_loaded_turbine_is_the_same_change_in_its_case(load, keys):
    texts = {"thick.dat": "1 NumTabs\n1 Re\n1 NumAlf\n0 0 0.5\n"}
    texts |= edited("blade.dat", "2 NumBl", "3 NumBl")
    texts["blade.dat"] = texts["blade.dat"].replace("40 -2", "4 0 0 0 12 3 1\n40 -2")
    case, changes = load("main.fst", texts, blades=4), {f"rotor.{k}": v for k, v in keys.items()}
    tables = {"rotor": {"turbine": "main.fst", "rpm": 14.0, "wind": 8.0, "blades": 4}}
    later, at_once = (files.load(one, changes, Case) for one in (files.Loaded.of(case), tables))
    assert later.rotor == at_once.rotor != case.rotor
    assert (case.rotor.lift_begins, later.rotor.blades) == (6, 4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"rotor.tip": 50.0}, "tip: is 50, but the rows"), ({"rotor.density": None}, "density: came")],
)
def test_a_loaded_turbine_refuses_what_its_files_would_have_to_say(load, changes, message):
    with pytest.raises(InputError, match=message):
        files.load(files.Loaded.of(load()), changes, Case)


def test_a_tilt_has_openfasts_sign_and_gives_way_to_the_case(load):
    raised = load(texts=with_changes(components__drivetrain={"outer_shape": {"uptilt": 5.0}}))
    assert raised.rotor.tilt == approx(-5)
    assert files.load(files.Loaded.of(raised), {"rotor.tilt": 0}, Case).rotor.tilt is None
    tilted = load("htc/main.htc", edited("htc/main.htc", "eulerang 90", "eulerang 94"))
    assert tilted.rotor.tilt == approx(-4)
    upright = edited("htc/main.htc", "eulerang 90 0 0", "eulerpar 0.5 0.5 0 0")
    assert load("htc/main.htc", upright).rotor.cone == approx(3)
    assert tilted.rotor.cone == approx(3)


def test_polars_follow_the_thickness_and_the_weights(load):
    thin = {"grid": [0.0, 0.5, 1.0], "values": [0.4, 0.25, 0.2]}
    assert camber(
        load(texts=with_changes(components__blade__outer_shape__rthick=thin)).rotor
    ) == approx(0.3, abs=3e-3)
    clean = windio(2)["airfoils"][1]["polars"][0]
    rough = windio(2)["airfoils"][0]["polars"][0] | {"configuration": "rough"}
    both = {"configuration": ["default", "rough"], "weight": [0.75, 0.25]}
    tip = "components__blade__outer_shape__airfoils__1__"
    texts = with_changes(
        airfoils__1__polars=[rough, clean], **{tip + k: v for k, v in both.items()}
    )
    assert load(texts=texts).rotor.station[-1].polar_lifts[2] == approx(0.3)


def test_a_section_lies_where_its_offsets_put_it(load):
    shape = "components__blade__outer_shape__section_offset_"
    texts = with_changes(**{shape + "y": line(1.75, 0.25), shape + "x": line(0.0, 0.1)})
    root, *_, tip = load(texts=texts).rotor.station
    assert (root.prebend, root.sweep) == approx((-np.sin(np.radians(12)), -np.cos(np.radians(12))))
    assert (tip.prebend, tip.sweep) == approx((-1.9, 1))


def test_yaml_may_include_merge_and_write_numbers_as_people_do(load):
    tree = windio(2)
    airfoils = yaml.safe_dump(tree.pop("airfoils")).replace("3000000.0", "3e6")
    del tree["assembly"]
    rest = (
        "usual: &usual {number_of_blades: 2}\nassembly: {<<: *usual}\nairfoils: !include a.yaml\n"
    )
    assert load(texts={"two.yaml": yaml.safe_dump(tree) + rest, "a.yaml": airfoils}) == load()


SHAPE = "components__blade__outer_shape__"


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (with_changes(components__hub=None), r"two.yaml:\d+: components.hub is missing"),
        (with_changes(**{SHAPE + "chord__values": [3, "x"]}), "shape.chord.values.1 is 'x'"),
        (with_changes(**{SHAPE + "chord__values": [3]}), "chord.values must be 2, as many"),
        (with_changes(**{SHAPE + "chord__values": [3000, 1000]}), "chord does not fit"),
        (with_changes(**{SHAPE + "twist__grid": [0, 0.6]}), "twist.grid must run from 0 to 1"),
        (with_changes(**{SHAPE + "airfoils__1__name": "b"}), "airfoils.1.name is b; airfoils must"),
        (with_changes(**{SHAPE + "airfoils__1__weight": [0.5]}), "with a sum of 1"),
        (with_changes(airfoils__0__polars__0__configuration="a"), "no configuration default"),
        (with_changes(assembly__number_of_blades=2.5), "number_of_blades must be whole"),
        (with_changes(components__blade=[1]), "components.blade must be a table"),
        ({"two.yaml": FILES["two.yaml"] + "assembly: {}\n"}, "assembly is given twice"),
        ({"two.yaml": "a: [1,\nb: }"}, "two.yaml:2: is not valid YAML"),
        ({"two.yaml": "# nothing\n"}, "two.yaml: is empty"),
        ({"two.yaml": "[" * 65 + "]" * 65}, "nests past the limit of 64"),
        ({"two.yaml": "[" * 100_000}, "two.yaml:1: .*nest"),
        ({"two.yaml": "components: !!python/object/apply:os.mkdir [made]"}, "must be a table"),
        ({"two.yaml": "&a {<<: [*a, *a]}"}, "components is missing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_broken_windio_is_refused_with_its_path(load, tmp_path, texts, message):
    with pytest.raises(InputError, match=message):
        load(texts=texts)
    assert not (tmp_path / "made").exists()


def test_yaml_has_a_limit_of_size(load, monkeypatch):
    monkeypatch.setattr(limits, "YAML_BYTES", 100)
    with pytest.raises(InputError, match="past the limit"):
        load()


@pytest.mark.parametrize(
    ("name", "texts", "message"),
    [
        (
            "main.fst",
            edited("a b.dat", "-3 PreCone(2)", "-4 PreCone(2)"),
            r"b.dat:4: PreCone\(2\) differs",
        ),
        ("main.fst", edited("a b.dat", "2 HubRad\n", ""), "has no line HubRad"),
        ("main.fst", edited("main.fst", "ad.dat", "no.dat"), "main.fst:6: there is no file"),
        (
            "htc/main.htc",
            edited("htc/main.htc", "end aero;", ""),
            r"main.htc:\d+: this block never",
        ),
        (
            "htc/main.htc",
            edited("bodies.htc", "nsec 11", "nsec 12"),
            "bodies.htc:12: is not the count",
        ),
        ("htc/main.htc", edited("ae.dat", "40.06", "50"), "runs to 50, and must follow"),
        ("htc/main.htc", edited("ae.dat", "1 2\n", "1 3\n"), "ae.dat:2: the set's count"),
        ("htc/main.htc", edited("ae.dat", "20 1", "20 2"), "pc.dat: needs a set 2"),
        ("blade.dat", {}, "a file of the blade alone is for rotor.blade"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_broken_turbines_are_refused(load, name, texts, message):
    with pytest.raises(InputError, match=message):
        load(name, texts)


def test_an_ae_file_alone_needs_its_twist(load):
    keys = {"blade": "ae.dat", "polars": "pc.dat", "blades": 2, "root": 2.0}
    rotor = load(None, **keys, pitch="12*(tip - r)/40").rotor
    assert (rotor.tip, halfway(rotor, "chord"), camber(rotor)) == approx((42.06, 2, 0.4), abs=3e-3)
    with pytest.raises(InputError, match="ae file has no twist"):
        load(None, **keys)


def test_a_propellers_table_is_scaled_by_its_tip(load):
    texts = {"apc.txt": "r/R    c/R     beta\n0.15 0.13 33\n0.6 0.17 16\n1.00 0.04 9\n"}
    keys = {"blade": "apc.txt", "blades": 2, "lift": "2*pi*alpha"}
    rotor = load(None, texts, tip=0.127, **keys).rotor
    assert (rotor.root, rotor.station[1].chord, rotor.station[1].twist) == approx(
        (0.01905, 0.02159, 16)
    )
    with pytest.raises(InputError, match=r"rotor\.tip: is needed, as the R"):
        load(None, texts, **keys)
    with pytest.raises(InputError, match=r"rotor\.tip: scaled the blade"):
        files.load(files.Loaded.of(load(None, texts, tip=0.2, **keys)), {"rotor.tip": 0.1}, Case)


THREE_TABLES = "3 NumTabs\n" + "".join(map(aerodyn_table, (0.4, 0.2, 0.5), (4, 1, 8)))


def test_aerodyns_modes_choose_among_a_files_tables(load):
    flaps = "3 NumTabs\n" + "".join(map(aerodyn_table, (0, 0.3, 0.6), [3] * 3, (-10, 0, 10)))
    tip = load(
        "main.fst", edited("ad.dat", "1 AFTab", "3 AFTab") | {"thin.dat": flaps}
    ).rotor.station[-1]
    assert tip.polar_lifts[2] == 0.3
    rotor = load(
        "main.fst", edited("ad.dat", "1 AFTab", "2 AFTab") | {"thin.dat": THREE_TABLES}
    ).rotor
    tip = rotor.station[-1]
    assert [(one.reynolds, one.polar_lifts[2]) for one in (tip, *tip.other_polar)] == [
        (1e6, 0.2), (4e6, 0.4), (8e6, 0.5)
    ]  # fmt: skip
    assert rotor.viscosity == 1.5e-5
    assert not load("main.fst", {"thin.dat": THREE_TABLES}).rotor.station[-1].other_polar


def test_a_viscosity_goes_with_several_tables(load):
    with pytest.raises(InputError, match=r"rotor\.viscosity: has no effect"):
        load(viscosity=1e-5)
    with pytest.raises(InputError, match=r"rotor\.viscosity: is needed"):
        load(texts={"thin.dat": THREE_TABLES}, polar="thin.dat")


@pytest.mark.medium
@pytest.mark.parametrize("where", ["rotor", "station"])
def test_each_section_blends_two_tables_by_its_own_reynolds_number(load, where):
    own = {"polar": "thin.dat"}
    keys = own if where == "rotor" else {"station": [own | {"r": 1.0}, own | {"r": 9.0}]}
    keys |= {
        "blades": 2,
        "root": 1.0,
        "tip": 9.0,
        "chord": 0.1,
        "viscosity": 1e-6,
        "nodes": 64,
        "rpm": 90.0,
    }
    case = load(None, {"thin.dat": THREE_TABLES}, **keys, wind=10.0, pitch="arctan(1/r)*180/pi")
    surface = vortexsim.simulate(vortexsim.load_case(files.as_data(case))).frame().surface
    reynolds = np.hypot(10, 3 * np.pi * surface.place) * 0.1 / 1e-6
    expected = np.interp(np.log(reynolds), np.log([1e6, 4e6, 8e6]), [0.2, 0.4, 0.5])
    found = surface.lift - pchip_interpolate(ANGLES, lifts(0), surface.felt_angle)
    assert found[10:-10] == approx(expected[10:-10], abs=4e-3)

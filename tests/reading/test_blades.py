"""Blades from AeroDyn's files and from plain tables, and the list of their polars."""

import numpy as np
import pytest

from vortexsim.core.errors import InputError
from vortexsim.reading.aerodyn_input import listed_polars
from vortexsim.reading.blades import read_blade

pytestmark = pytest.mark.filterwarnings("error")

OLDEST = "BlSpn BlCrvAC BlSwpAC BlCrvAng BlTwist BlChord BlAFID"
BUOYANT = f"{OLDEST} BlCb BlCenBn BlCenBt"
NEWEST = f"{OLDEST} t_c BlCb BlCenBn BlCenBt BlCpn BlCpt BlCan BlCat BlCam"
SHAPE = {
    "BlSpn": [0, 4.5, 9],
    "BlTwist": [12, 3.5, -1],
    "BlChord": [1.5, 1, 0.25],
    "BlAFID": [1, 1, 2],
}


def aerodyn(names=OLDEST, count=3, **columns):
    columns = SHAPE | columns
    units = {"BlTwist": "(deg)", "BlCrvAng": "(deg)", "BlAFID": "(-)", "BlCb": "(-)"}
    rows = zip(*(columns.get(name, [0, 0, 0]) for name in names.split()))
    lines = ["--- a blade ---", "made up", "=== rows ===", f"{count} NumBlNds - how many", names]
    lines.append(" ".join(units.get(name, "(m)") for name in names.split()))
    return "\n".join(lines + ["  ".join(map(str, row)) for row in rows]) + "\n"


@pytest.fixture
def read(tmp_path):
    def written(text):
        (tmp_path / "blade.dat").write_text(text, encoding="utf-8")
        return read_blade(tmp_path / "blade.dat")

    return written


@pytest.mark.parametrize(
    "text",
    [
        aerodyn(),
        aerodyn(BUOYANT),
        aerodyn(NEWEST),
        aerodyn().replace("  ", ", "),
        aerodyn().replace("  ", "\t"),
        aerodyn() + "\n! an older tip\n9.1 0 0 0 -1 0.25 2\n",
        aerodyn() + "a closing remark\n",
    ],
)
def test_an_aerodyn_blade_is_measured_from_its_root(read, text):
    blade = read(text)
    assert blade.from_the_root
    assert blade.places.tolist() == SHAPE["BlSpn"]
    assert blade.chords.tolist() == SHAPE["BlChord"]
    assert blade.twists.tolist() == SHAPE["BlTwist"]
    assert blade.airfoils.tolist() == [0, 0, 1]


OLD_ROWS = ["1.5 20 1 1.5 1 PRINT", "3 5 2 1 2 NOPRINT", "6.5 1 5 0.5 2"]
OLD_NAMES = "RNodes AeroTwst DRNodes Chord NFoil PrnElm\n"


@pytest.mark.parametrize(
    "text",
    [
        OLD_NAMES + "\n".join(OLD_ROWS),
        OLD_NAMES + "\n".join(OLD_ROWS[::-1]),
        "r twist dr chord airfoil note\n" + "\n".join(OLD_ROWS),
        f"2 NumFoil\na\nb\n3 BldNodes - a count\n{OLD_NAMES}" + "\n".join(OLD_ROWS) + "\nSINGLE\n",
    ],
)
def test_elements_reach_beyond_their_centres(read, text):
    blade = read(text)
    assert blade.places.tolist() == [1, 1.5, 3, 6.5, 9]
    assert blade.chords.tolist() == [1.5, 1.5, 1, 0.5, 0.5]
    assert blade.twists.tolist() == [20, 20, 5, 1, 1]
    assert blade.airfoils.tolist() == [0, 0, 1, 1, 1]


@pytest.mark.parametrize(
    "text",
    [
        "r;chord;twist\n1.250;1.100;20\n5.030;1.000;4\n",
        "r [mm];chord [mm];twist\n1.250;1.100;20.000\n5.030;1.000;4.000\n",
        "r [mm];chord [mm];twist\n1,2500;1,100;20\n5,030;1,000;4\n",
    ],
)
def test_three_decimals_are_no_thousands(read, text):
    assert read(text).places.tolist() == [1.25, 5.03]


def test_one_warning_names_all_that_is_left_out(read):
    with pytest.warns(UserWarning) as caught:
        read(aerodyn(BUOYANT, BlCrvAC=[0, 0.1, -0.4], BlCb=[0.9, 0.2, 0]))
    (warning,) = caught
    assert str(warning.message).endswith("leaves out BlCb (buoyancy) up to 0.9")


@pytest.mark.parametrize(
    "text",
    [
        "r,chord,twist\n1,0.5,10\n2,0.25,-2\n",
        "r,chord,twist\n2,0.25,-2\n1,0.5,10\n",
        "# r, chord and twist of a blade\n# r chord twist\n1 0.5 10\n\n2 0.25 -2 # the tip\n",
        "Twist (deg);Radius [m];Chord length [metres]\n10;1;0,5\n-2;2;0,25\n;;\n",
        "r [m]  c [m]  θ [°]\n1 0.5 10\n2 0.25 -2\n",
        "r\uff08m\uff09,chord\uff08m\uff09,twist\n1,0.5,10\n2,0.25,-2\n",
        ",r,chord,twist\n0,1,0.5,10\n1,2,0.25,-2\n",
        "r/mm\tchord/mm\tbeta/deg\n1\t0.5\t10\n2\t0.25\t-2\n",
        f"r_m,chord_m,twist_rad\n1,0.5,{np.radians(10)}\n2,0.25,{np.radians(-2)}\n",
        f"r chord twist\n(m) (m) (rad)\n1 0.5 {np.radians(10)}\n2 0.25 {np.radians(-2)}\n",
        '"r","chord","twist","note"\n"1","0.5","10","root"\n"2","0.25","-2",""\n',
        "| r | chord | twist |\n|---|---|---|\n| 1 | 0.5 | 10 |\n| 2 | 0.25 | -2 |\n",
    ],
)
def test_a_table_is_measured_from_the_axis(read, text):
    blade = read(text)
    assert not blade.from_the_root and blade.airfoils is None
    np.testing.assert_allclose(
        [blade.places, blade.chords, blade.twists], [[1, 2], [0.5, 0.25], [10, -2]]
    )


@pytest.mark.parametrize("name", ["airfoil", "BlAFID"])
def test_a_tables_airfoils_count_from_one_and_follow_their_rows(read, name):
    assert read(f"r,chord,twist,{name}\n2,1,0,3\n1,1,0,1\n").airfoils.tolist() == [0, 2]


def test_aerodyns_columns_in_a_spreadsheet_are_still_from_the_root(read):
    assert read("BlSpn,BlChord,BlTwist\n0,1,0\n1,1,0\n").from_the_root


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (aerodyn(count=4), ":4: NumBlNds is 4, but 3 rows"),
        (aerodyn(count=2), ":9: the table goes on past the 2 rows"),
        ("RNodes,chord,twist\n1,1,0\n2,1,0\n", ":1: RNodes are the centres"),
        ("r,dr,chord,twist\n1,1,1,0\n3,1,1,0\n", ":3: an element of this dr"),
        ("r,dr,chord,twist\n0,1,1,0\n1,1,1,0\n", ":2: an element of this dr"),
        ("r [m],dr [mm],chord,twist\n1,1,1,0\n2,1,1,0\n", ":1: r is in m and dr in mm"),
        ("r;chord;twist\n1.250;740;20\n5.030;360;-2\n", ":2: the mark in 1.250 .* write 1250"),
        ("r;chord;twist\n1250;740;20\n5030;1,100;-2\n", ":3: the mark in 1,100"),
        ('r [mm],chord,twist\n"1,250","1,100",20\n"5,030","1,000",0\n', ":2: the mark in 1,250"),
        ("r,chord,twist\n1.25,740,20\n5.03,360,0\n", ":2: a chord of 740 does not fit"),
        ("r,chord,twist\n1250,0.74,20\n5030,0.36,0\n", ":2: a chord of 0.74 does not fit"),
        *(
            (f"r,{name},twist\n1,1,0\n2,1,0\n", ":1: chord has a factor")
            for name in ("chord [m] (x100)", "chord%", "chord %", "100*chord", "chord (x50)")
        ),
        ("r,chord,-twist\n1,1,0\n2,1,0\n", ":1: -twist has a factor"),
        (aerodyn(count=2.5), ":4: NumBlNds is '2.5'"),
        ("3 NumBlNds\n", ":1: no table"),
        (aerodyn().replace("BlChord", "Width"), ":5: must name"),
        (aerodyn().replace("(deg)", "(rad)"), ":6: .* degrees only"),
        (aerodyn().replace("(m) (m) (m) (deg) (deg) (m) (-)\n", ""), ":6: .* expects units"),
        (aerodyn(BlSpn=[0, 9, 9]), ":9: BlSpn is 9; list each place once"),
        (aerodyn(BlChord=[1, 0, 1]), ":8: BlChord is 0"),
        (aerodyn(BlChord=[1, 1, -1]), ":9: BlChord is -1"),
        (aerodyn(BlTwist=[1, "NaN", 0]), ":8: BlTwist is 'NaN'"),
        (aerodyn(BlAFID=[0, 1, 1]), ":7: BlAFID is '0'"),
        (aerodyn(BUOYANT, BlCrvAC=[0, "", 0]), ":8: has 9 values"),
        ("2 NumAFfiles\n", ":1: this is AeroDyn's primary file"),
        ("1,1,0\n2,1,0\n", ":1: has neither"),
        ("span,chord,twist\n1,1,0\n2,1,0\n", ":1: no column r"),
        ("r,chord,twist,pitch\n1,1,0,0\n2,1,0,0\n", ":1: twist and pitch both"),
        ("r [m],chord [mm],twist\n1,1,0\n2,1,0\n", ":1: r is in m and chord in mm"),
        ("r/R,chord,twist\n0.2,1,0\n1,1,0\n", ":1: chord must be over R too"),
        ("r [-],chord [m],twist\n0.2,1,0\n1,1,0\n", ":1: r is marked as a pure number"),
        ("r,chord,pitch [in]\n1,1,0\n2,1,0\n", ":1: pitch is in units of in"),
        ("r,chord,twist [rad]\n1,1,12\n2,1,0\n", ":2: twist .* check its unit"),
        ("r,chord,twist\n1,1,0\n", ":1: has fewer than two rows"),
        ("r,chord,twist\n-1,1,0\n2,1,0\n", ":2: r is -1"),
        ("r,chord,twist\n1,1,0\n2,0,5,0\n", ":3: has 4 values"),
        ("r;chord;twist\n1;0,5;0\n2.5;1;0\n", ":3: decimal points and commas"),
        ("r,chord,twist,airfoil\n1,1,0,S809\n2,1,0,S809\n", ":2: airfoil is 'S809'"),
    ],
)
def test_a_doubt_names_the_file_and_the_line(read, text, message):
    with pytest.raises(InputError, match=f"blade.dat{message}"):
        read(text)


PRIMARY = """=== sections ===
2 InCol_Cl - where the lift is
3 NumAFfiles - how many
"foils/thick root.dat" AFNames - one a line
! the outer two
'foils\\mid.dat'
tip.dat
=== blades ===
True UseBlCm
"""


@pytest.fixture
def polars(tmp_path):
    (tmp_path / "foils").mkdir()
    paths = [tmp_path / name for name in ("foils/thick root.dat", "foils/mid.dat", "tip.dat")]
    for path in paths:
        path.touch()
    return paths


def test_listed_polars_start_from_the_primary_files_folder(tmp_path, polars):
    (tmp_path / "main.dat").write_text(PRIMARY)
    assert listed_polars(tmp_path / "main.dat") == (polars, None, ["alpha", "cl", "cd"])


@pytest.mark.usefixtures("polars")
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3 Num", "4 Num", ":3: NumAFfiles is 4, but 3 names"),
        ("3 Num", "2 Num", ":3: NumAFfiles is 2, but 3 names"),
        ("tip.dat", "top.dat", ":7: there is no file"),
        ("2 InCol", "3 InCol", ":2: InCol_Cl is 3; give it a column of its own"),
        ("NumAFfiles", "NumFiles", ": has no line NumAFfiles"),
    ],
)
def test_a_broken_list_of_polars_is_refused(tmp_path, old, new, message):
    (tmp_path / "main.dat").write_text(PRIMARY.replace(old, new))
    with pytest.raises(InputError, match=f"main.dat{message}"):
        listed_polars(tmp_path / "main.dat")

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vortexsim import InputError, read_profile
from vortexsim.reading.tables import read_curve

POINTS = [[0.001, -2.5, 3.0], [4.0, 0.01, -6.25], [7.5, 8.0, 1200.0]]
ROWS = "0.001 -2.5 3\n4 0.01 -6.25\n7.5 8 1200\n"
COMMAS = ROWS.replace(" ", ",")
ZONE = 'TITLE = "core 1, 2"\nVARIABLES = "X", "Y"\n"Z"\nZONE T="a", I=3, DATAPACKING=POINT\n'


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.txt"

    def save(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        COMMAS,
        "X;Y;Z\n" + ROWS.replace(" ", ";").replace(".", ","),
        "x\ty\tz\n" + ROWS.replace(" ", "\t").replace(".", ","),
        "Z [m],id,x [m],Y [m]\n3,a,0.001,-2.5\n-6.25,b,4,0.01\n1200,c,7.5,8\n",
        '"Points:0","Points:1","Points:2"\n' + COMMAS,
        "Tip vortex, run 12\nexported 2024-03-01\n\nx, y, z\n" + COMMAS,
        "# x y z\n% a comment\n" + ROWS.replace("\n", " ! note\n", 1) + "\n\n",
        "# z y x\n3 -2.5 0.001\n-6.25 0.01 4\n1200 8 7.5\n",
        ZONE + ROWS,
        "1.0D-03 -2.5d0 3.\n+4 1.0E-002 -.625+001\n7.5 8 1.2E3\n",
        "x,y,z,\n" + COMMAS.replace("\n", ",\n") + ",,,\n",
        ROWS.replace("\n", "\n\n"),
    ],
)
def test_forms_of_a_curve(saved, text):
    assert read_curve(saved(text)).tolist() == POINTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        (ROWS + "nan nan nan\n", ":4: x is 'nan'"),
        (COMMAS + "1,#DIV/0!,3\n", ":4: y is"),
        ("x,y,z\n#VALUE!,1,2\n" + COMMAS, ":2: x is '#VALUE!'"),
        (ROWS + "#N/A #N/A #N/A\n", ":4: x is '#N/A'"),
        (COMMAS + "1,,3\n", ":4: y is ''"),
        (ROWS + "\n" + ROWS, ":4: a blank line"),
        (ROWS + "1 2\n", ":4: has 2 values"),
        (ROWS + "1 2 1e999\n", ":4: z is"),
        ("1 2 3 4\n5 6 7 8\n", ":1: has 4 columns and no header"),
        ("x,y,y,z\n1,2,3,4\n", "two columns are called y"),
        ("x,y,speed\n" + COMMAS, "no column z"),
        ("x [mm],y [m],z [m]\n" + COMMAS, "use one unit"),
        ("1.5;2;3\n1,234;5;6\n", ":2: decimal points and commas"),
        (ZONE + ROWS + "1 2 3\n", "states 3 points and 4 follow"),
        (ZONE + ROWS + "ZONE I=3\n" + ROWS, ":8: a second ZONE"),
        (ZONE.replace("POINT", "BLOCK") + ROWS, "DATAPACKING=POINT"),
        ("PK\3\4\0\0" + 40 * "a", "not a text file"),
    ],
)
def test_what_is_ambiguous_names_its_line(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_curve(saved(text))


def test_a_blank_line_is_passed_only_where_the_curve_plainly_goes_on(saved):
    def ring(z):
        return [f"{np.cos(a)} {np.sin(a)} {z}\n" for a in np.arange(8) * np.pi / 4]

    assert len(read_curve(saved("".join([*ring(0)[:3], " \n", *ring(0)[3:]])))) == 8
    with pytest.raises(InputError, match=":9: a blank line"):
        read_curve(saved("".join([*ring(0), "\n", *ring(0.1)])))


@given(
    rows=st.lists(st.tuples(*[st.floats(-1e30, 1e30)] * 3), min_size=1, max_size=8),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    order=st.none() | st.permutations(range(3)),
    title=st.sampled_from(["", "# Flügel, 5° µm\n", "Wake of wing 2\nseen from behind\n\n"]),
    exponent=st.sampled_from("eED"),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850"]),
)
def test_any_way_of_saving_reads_back(
    saved, rows, marks, order, title, exponent, newline, encoding
):
    delimiter, decimal = marks
    lines = [["XYZ"[k] for k in order]] if order else []
    for row in rows:
        cells = [repr(row[k]) for k in order or range(3)]
        lines.append([cell.replace(".", decimal).replace("e", exponent) for cell in cells])
    text = (title + "\n".join(map(delimiter.join, lines))).replace("\n", newline)
    assert np.array_equal(read_curve(saved(text, encoding)), rows)


@given(st.text('0123456789.,;eD-+ \t\n#"xyz', max_size=60))
def test_any_text_is_read_or_refused(saved, text):
    try:
        points = read_curve(saved(text))
    except InputError as error:
        assert "table.txt" in str(error)
    else:
        assert points.shape[1] == 3
        assert np.isfinite(points).all()


def test_a_profile_is_sorted_and_may_hold_several_quantities(saved):
    found = read_profile(saved("W/U,z/c,Omega_y\n3,0.2,5\n1,-0.1,4\n3,0.2,5\n"), 0.4)
    assert [(m.quantity, m.z.tolist(), m.values.tolist()) for m in found] == [
        ("w", [-0.1, 0.2], [1, 3]),
        ("omega_y", [-0.1, 0.2], [4, 5]),
    ]


def test_a_bare_profile_needs_its_quantity(saved):
    assert read_profile(saved("0 1\n1 2\n"), 0.4, "h")[0].values.tolist() == [1, 2]
    with pytest.raises(InputError, match="does not say what it holds"):
        read_profile(saved("0 1\n1 2\n"), 0.4)
    with pytest.raises(InputError, match=":4: a second h for the same z"):
        read_profile(saved("z h\n0 1\n1 2\n0 3\n"), 0.4)

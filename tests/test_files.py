"""Tables and settings as people save them."""

import contextlib
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import raysense
from raysense import InputError
from raysense._experiments.plan import load_job
from raysense._formats.paths import read_paths, read_positions
from raysense._io import bundled
from raysense._io.output import atomic

from maps import roof_area, shapes_of

PRIORS = """path,zenith_mean_deg,zenith_std_deg,azimuth_mean_deg,azimuth_std_deg
1,100.5,3.1,-62.25,9
2,93.6,0.9,92.7,2
"""
POSITIONS = "x_m,y_m,z_m\n1.5,-2.25,3\n4,5.125,6\n"
PATHS = """transmitter,reflector,delay_s,zenith_deg,azimuth_deg,gain_re,gain_im
0,NA,1.5e-07,95.5,60.25,1.5e-05,-2e-06
1,007,2.5e-07,94,120,0.001,0
"""
READERS = {
    "priors": (PRIORS, lambda file: raysense.load_priors(file).to_frame()),
    "positions": (POSITIONS, lambda file: pd.DataFrame(read_positions(file))),
    "paths": (PATHS, read_paths),
}


def european(text):
    return text.replace(",", ";").replace(".", ",")


def with_header(text, change):
    header, body = text.split("\n", 1)
    return f"{change(header)}\n{body}"


def with_degrees(text):
    return with_header(text, lambda h: h.replace("_deg", " (°)").replace("_", " ")).replace(
        "3.1", "3.1°"
    )


VARIANTS = {
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda t: t.encode("utf-16-be"),
    "semicolons and decimal commas": lambda t: european(t).encode(),
    "tabs and decimal commas": lambda t: european(t).replace(";", "\t").encode(),
    "quoted decimal commas": lambda t: (
        '"' + european(t).replace(";", '","').replace("\n", '"\n"')[:-1]
    ).encode(),
    "upper case": lambda t: with_header(t, str.upper).encode(),
    "degree signs": lambda t: with_degrees(t).encode(),
    **{
        page: lambda t, page=page: with_degrees(t).encode(page)
        for page in ("cp1252", "cp850", "mac_roman", "gbk")
    },
    "title and empty rows": lambda t: ("My site, March\n\n" + t.replace("\n", "\n\n,,\n")).encode(),
    "Excel's separator line": lambda t: ("sep=;\n" + european(t)).encode(),
    "spaces and true minus": lambda t: t.replace(",-", ",−").replace(",", " , ").encode(),
    "old Mac line ends": lambda t: t.replace("\n", ",\r").encode(),
}


@pytest.mark.parametrize("kind", READERS)
@pytest.mark.parametrize("variant", VARIANTS)
def test_saved_another_way_a_table_reads_the_same(kind, variant):
    text, read = READERS[kind]
    Path("plain.csv").write_text(text)
    Path("other.csv").write_bytes(VARIANTS[variant](text))
    pd.testing.assert_frame_equal(read(Path("other.csv")), read(Path("plain.csv")))


@pytest.mark.parametrize(
    "text",
    [
        "x (mm),y (mm),z (mm)\n1500,-2250,3000\n4000,5125,6000\n",
        "x_cm,y_cm,z_m\n150,-225,3\n400,512.5,6\n",
        "x,y,z\nmm,mm,mm\n1500,-2250,3000\n4000,5125,6000\n",
        "x_m,y_m,z_m\n[m],[m],[m]\n1.5,-2.25,3\n4,5.125,6\n",
    ],
)
def test_positions_in_other_units_or_with_a_row_of_them(text):
    Path("walk.csv").write_text(text)
    assert read_positions(Path("walk.csv")).ravel() == pytest.approx([1.5, -2.25, 3, 4, 5.125, 6])


@pytest.mark.parametrize("kind", READERS)
def test_a_row_of_totals_is_left_out_and_named(kind):
    text, read = READERS[kind]
    Path("plain.csv").write_text(text)
    Path("summed.csv").write_text(text + "Total,,9\n")
    with pytest.warns(raysense.RaysenseWarning, match="left out the row 'Total' in line 4"):
        pd.testing.assert_frame_equal(read(Path("summed.csv")), read(Path("plain.csv")))


def test_a_choice_may_be_in_any_letter_case(courtyard):
    typed = {"radio.layout": "CIRCLE", "antenna.pattern": "TR38901", "radio.sides": "Both"}
    scenario = raysense.load_scenario(courtyard, settings=typed)
    chosen = scenario.radio.layout, scenario.antenna.pattern, scenario.radio.sides
    assert chosen == ("circle", "tr38901", "both")


def test_the_plain_tables_hold_the_right_values():
    Path("a.csv").write_text(PRIORS)
    assert raysense.load_priors("a.csv").to_frame().iloc[0].tolist() == [1, 100.5, 3.1, -62.25, 9]
    Path("a.csv").write_text(PATHS)
    assert read_paths(Path("a.csv"))["reflector"].tolist() == ["NA", "007"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PRIORS.replace("0.9", "-0.9"), "line 3, column zenith_std_deg: '-0.9' is no spread"),
        (PRIORS.replace("92.7", "NaN"), "line 3, column azimuth_mean_deg: 'NaN' is not a finite"),
        (PRIORS.replace("92.7", ""), "line 3, column azimuth_mean_deg: an empty"),
        (PRIORS.replace("100.5", "-10.5"), "zenith = 90 − elevation"),
        (PRIORS.split("\n")[0] + "\n1,1.75,0.05,1.08,0.16", "look like radians"),
        (PRIORS.replace(".", ","), "line 2: more cells than the header"),
        (
            european(PRIORS).replace("93,6", "93.6"),
            "line 2, column zenith_mean_deg: '100,5' is ambiguous",
        ),
        (PRIORS.replace("azimuth_std_deg", "spread"), "no column azimuth_std_deg"),
        (PRIORS.replace("\n2,", "\n1,"), "stands twice"),
        (PRIORS.split("\n")[0], "no rows"),
        (PRIORS.split("\n", 1)[1], "no header row"),
        (PRIORS + "3,90,1,90,1\n" * 20, "past the limit of 16"),
    ],
)
def test_a_bad_table_is_explained(cli, text, message):
    Path("priors.csv").write_text(text)
    printed = cli("orient", "priors.csv", status=2)
    assert printed.startswith("error: priors.csv")
    assert message in printed


def test_a_comma_that_may_mark_thousands_is_not_guessed():
    Path("at.csv").write_text("x_m\ty_m\tz_m\n1,250\t3\t2\n")
    with pytest.raises(InputError, match="decimals or thousands"):
        read_positions(Path("at.csv"))


@pytest.mark.parametrize(
    ("page", "name"),
    [
        *(("cp949", name) for name in ("본관", "도서관", "공학관 5호")),
        *(("gbk", name) for name in ("图书馆", "教学楼 A", "北楼", "食堂")),
        *(("cp932", name) for name in ("図書館", "東棟", "ホール", "体育館 表")),
        *(("cp1251", name) for name in ("Корпус А", "Библиотека", "Дом 5")),
        *(("cp1252", name) for name in ("Façade", "Straße Süd", "Århus", "Bâtiment é")),
        ("cp950", "圖書館"),
        ("cp1250", "Łódź Główna"),
    ],
)
def test_a_few_letters_tell_the_code_page(page, name):
    Path("a.toml").write_text(f'name = "{name}"\n' + SCENARIO.replace("°", ""), page)
    with pytest.warns(raysense.RaysenseWarning, match=f"read as {page}"):
        assert raysense.load_scenario("a.toml").name == name


FLORENCE = [[1, 100.8, 4.6, 62.7, 10.4, -0.19], [2, 95.1, 0.9, 93.2, 2.0, 0.14]]
AS_PRINTED = [
    ["Region of Interest", "Signal Path", "μℓ", "σℓ", "ξℓ", "ςℓ", "Correlation Coefficient"],
    ["", "", "Elevation", "", "Azimuth", "", ""],
    ["Florence Duomo", "SP 1", "100.8°", "4.6°", "62.7°", "10.4°", "-0.19"],
    ["", "SP 2", "95.1°", "0.9°", "93.2°", "2.0°", "0.14"],
]


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(map(",".join, AS_PRINTED)),
        "Path,Elevation (°),Azimuth (°),Correlation\n1,100.8 ± 4.6,62.7 ± "
        "10.4,−0.19\n2,95.1+/-0.9,93.2 ± 2.0,0.14",
        "Path;Zenith;;Azimuth;;Corr\n;Mean;Std;Mean;Std;\n1;100,8;4,6;62,7;10,4;-0,19\n2;95,1;0,9;93,2;2;0,14",
    ],
)
def test_the_papers_table_as_people_copy_it(text):
    Path("a.csv").write_text(text, "utf-8")
    assert raysense.load_priors("a.csv").to_frame().to_numpy().tolist() == FLORENCE


def test_a_workbook_with_merged_cells_and_another_sheet():
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["My notes"])
    sheet = book.create_sheet("Table 1")
    for row in (["Priors"], *AS_PRINTED):
        sheet.append(row)
    for cells in ("A2:A3", "B2:B3", "G2:G3", "C3:D3", "E3:F3", "A4:A5"):
        sheet.merge_cells(cells)
    book.save("a.xlsx")
    with pytest.warns(raysense.RaysenseWarning, match="read the sheet 'Table 1', and left out 1"):
        assert raysense.load_priors("a.xlsx").to_frame().to_numpy().tolist() == FLORENCE


def test_an_elevation_that_could_be_either_and_two_sites_are_not_guessed():
    Path("a.csv").write_text("elevation,azimuth\n10 ± 2,60 ± 5", "utf-8")
    with pytest.raises(InputError, match="may count from the horizon"):
        raysense.load_priors("a.csv")
    rows = [*AS_PRINTED, ["Inha", *AS_PRINTED[2][1:]]]
    Path("a.csv").write_text("\n".join(map(",".join, rows)), "utf-8")
    with pytest.raises(InputError, match=r"Florence Duomo, Inha. Keep one"):
        raysense.load_priors("a.csv")


def test_comments_errors_and_unknown_columns_are_told_apart():
    Path("a.csv").write_text("X,Y,Z\n1,2,3\n# a note, of sorts\n#4,5,6\n7,8,9")
    with pytest.warns(raysense.RaysenseWarning, match=r"left out 2 comment.* line 3, 4"):
        assert read_positions(Path("a.csv")).tolist() == [[1, 2, 3], [7, 8, 9]]
    Path("a.csv").write_text("x,y,z\n1,2,3\n#N/A,#N/A,#N/A")
    with pytest.raises(InputError, match="line 3, column x_m: '#N/A'"):
        read_positions(Path("a.csv"))
    Path("a.csv").write_text("x,y,z,power\n1,2,3,4")
    with pytest.warns(raysense.RaysenseWarning, match=r"left out 1 unknown column.*: power"):
        read_positions(Path("a.csv"))


def test_corners_under_merged_names_and_names_that_start_with_a_hash():
    Path("a.csv").write_text(
        "building,height,x,y\n#2 Hall,9,0,0\n,,4,0\n,,4,4\nb,5,9,0\n,5,12,0\n,5,12,3\n"
    )
    shapes = shapes_of("a.csv")
    assert {name: (roof_area(s), s[..., 2].max()) for name, s in shapes.items()} == {
        "#2 Hall": (pytest.approx(8), 9),
        "b": (pytest.approx(4.5), 5),
    }


SCENARIO = """[scene]
source = "inha"  # 27°
[receiver]
position_m = [-30.4, 18.45, 4.85]
facing_deg = 227.6
[transmitters]
center_m = [-47.2, 10.4]
size_m = [18.9, 18.8]
height_m = [1.5, 2.9]
[paths]
count = 3
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_scenarios_get_the_same_care(encoding):
    Path("a.toml").write_text(SCENARIO, "utf-8")
    Path("b.toml").write_text(
        SCENARIO.replace("facing_deg", "Facing_Deg").replace("[scene]", "[SCENE]"),
        encoding,
        newline="\r\n",
    )
    a, b = (
        raysense.load_scenario(name).model_dump(exclude={"name"}) for name in ("a.toml", "b.toml")
    )
    assert a == b


def test_a_windows_path_in_a_scenario(tmp_path):
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps/new.xml").touch()
    Path("a.toml").write_text(SCENARIO.replace('"inha"', r'"maps\new.xml"'), "utf-8")
    assert Path(raysense.load_scenario("a.toml").scene.source) == tmp_path / "maps/new.xml"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("facing_deg", "facing", "unknown key 'receiver.facing'. Did you mean 'facing_deg'?"),
        ("227.6", "227,6", "Write decimals with a point"),
        ("227.6", "227.6°", "bare number"),
        ("227.6", "nan", "receiver.facing_deg is nan"),
        ("227.6", "true", "receiver.facing_deg: true or false"),
        ('"inha"', "“inha”", "straight quotes"),
        ('"inha"', '"inah"', "Did you mean 'inha'?"),
        (", 4.85", "", "receiver.position_m has too few values"),
        ("4.85", "4,85", "receiver.position_m is [-30.4, 18.45, 4, 85]"),
        ("[1.5, 2.9]", "[2.9, 1.5]", "lower height first"),
        ("count = 3", "count = 99", "paths.count is 99, but it must be less than or equal to 16"),
    ],
)
def test_a_bad_scenario_is_explained(cli, old, new, message):
    Path("a.toml").write_text(SCENARIO.replace(old, new), "utf-8")
    printed = cli("trace", "a.toml", status=2)
    assert printed.startswith("error: a.toml")
    assert message in printed


SCRAPS = [
    *",;\t\n\"'=[]{}.-#\\\0°e9",
    "",
    "nan",
    "inf",
    "1e999",
    "true",
    "[]",
    "{}",
    "9" * 30,
    "\r",
    "\ufeff",
]


@st.composite
def damaged(draw, text):
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(st.sampled_from(SCRAPS)) + text[at + draw(st.integers(0, 12)) :]
    return text.encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])), "replace")


FILES = {
    **{f"{kind}.csv": reader for kind, reader in READERS.items()},
    "scenario.toml": (SCENARIO, raysense.load_scenario),
    "pipeline.toml": ((bundled.PIPELINES / "detection.toml").read_text("utf-8"), load_job),
}


@pytest.mark.filterwarnings("ignore::raysense.RaysenseWarning")
@pytest.mark.parametrize("name", FILES)
@settings(max_examples=300)
@given(data=st.data())
def test_no_malformed_file_ends_in_a_traceback(name, data):
    text, read = FILES[name]
    Path(name).write_bytes(data.draw(damaged(text) | st.binary(max_size=40)))
    with contextlib.suppress(InputError):  # any other exception fails the test
        read(Path(name))


def test_a_missing_argument_is_named(cli):
    assert "Missing argument" in cli("estimate", status=2)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    file = tmp_path / "a.txt"
    file.write_text("old")
    with pytest.raises(OSError, match="full"), atomic(file) as draft:
        draft.write_text("half")
        raise OSError("full")
    assert [(f.name, f.read_text()) for f in tmp_path.iterdir()] == [("a.txt", "old")]

import pytest
from hypothesis import given
from hypothesis import strategies as st
from noisebench.analysis import InputError
from noisebench.storage.patch_file import read_patches
from roifile import ROI_TYPE, ImagejRoi, roiwrite

NAMED = {"grün": (1, 2, 30, 40), "dark skin": (50, 6, 70, 80)}
NUMBERED = dict(zip("12", NAMED.values(), strict=True))
TABLE = "name,x,y,width,height\ngrün,1,2,30,40\ndark skin,50,6,70,80\n"


def read(folder, text, name="patches.csv", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return read_patches(folder / name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_table_as_spreadsheets_save_it(tmp_path, encoding, delimiter):
    assert read(tmp_path, TABLE.replace(",", delimiter).replace("\n", "\r\n"), encoding=encoding) == NAMED


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "sep=;\nMy chart;;\n\nH;W;Y (px);X (px);Label;Note\n40,0;30;2;1;grün;ok\n;;;\n80;70;6;50;dark skin;",
            NAMED,
        ),
        ('# boxes\n"grün", 1, 2, 30, 40\n"dark skin", 50, 6, 70, 80,', NAMED),
        ("1,2,30,40,grün\n50,6,70,80,dark skin", NAMED),
        ("1 2  30 40\n 50 6 70\t80 ", NUMBERED),
        ("# x,y,w,h\n1.0,2,3.0E+01,40\n50,6,70,80", NUMBERED),
        (" ,Area,X,Y,BX,BY,Width,Height\n1,1200,16,22,1,2,30,40\n2,5600,85,46,50,6,70,80", NUMBERED),
        ("name,x,y,w,h\n#1,1,2,30,40\n#1,50,6,70,80", {"#1": (1, 2, 30, 40), "#1 (2)": (50, 6, 70, 80)}),
        ("1,2,30,40  # left, top\n50,6,70,80 # right", NUMBERED),
        ('[{"x": 1, "y": 2, "w": 30, "h": 40}, [50, 6, 70, 80]]', NUMBERED),
        ("[[1, 2, 30, 40], [50, 6, 70, 80]]", NUMBERED),
        ('{"regions": [{"name": "a", "x": 1, "y": 2, "width": 3, "height": 4}]}', {"a": (1, 2, 3, 4)}),
    ],
)
def test_other_forms(tmp_path, text, expected):
    assert read(tmp_path, text) == expected


def test_toml(tmp_path):
    text = '[[patches]]\nname = "a"\nx = 1\ny = 2\nwidth = 3\nheight = 4'
    assert read(tmp_path, text, "patches.toml") == {"a": (1, 2, 3, 4)}
    assert read(tmp_path, "patches = [[1, 2, 30, 40], [50, 6, 70, 80]]", "patches.toml") == NUMBERED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "lists no patches"),
        (TABLE + "c,1,2,3", "line 4: height is ''"),
        (TABLE + "c,1.5,2,3,4", "line 4: x is '1.5'"),
        (TABLE + "c,1.000,2,3,4", "line 4: x is '1.000'"),
        (TABLE + "c,-1,2,3,4", "line 4: x is '-1'"),
        (TABLE + "7,1,200,2,30,40", "line 4 has more values"),
        ("1,2,3", "line 1 has 3 values"),
        ("x0,y0,x1,y1\n1,2,30,40", "line 1"),
        ('[{"x": 1, "y": 2, "width": 3, "hieght": 4}]', "did you mean 'height'"),
        ('{"patches": ', "not valid JSON"),
    ],
)
def test_problems_name_their_line_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@given(st.text(' ,;\t\n"#[]{}xywh0123.-', max_size=60))
def test_any_text_gives_patches_or_a_message(tmp_path_factory, text):
    try:
        assert read(tmp_path_factory.mktemp("patches"), text)
    except InputError as error:
        assert "patches.csv" in str(error)


@pytest.mark.parametrize(
    "footer",
    [
        "Grand Total,51,8,100,120",
        "合計,51,8,100,120",
        "Total,,,,120",
        "Mean,25.5,4,50,60\nSD,34.6,2.8,28.3,28.3\nMin,1,2,30,40\nMax,50,6,70,80",
    ],
)
def test_rows_that_sum_up_are_not_patches(tmp_path, footer):
    assert read(tmp_path, TABLE + footer) == NAMED


def test_patches_on_a_diagonal_are_not_taken_for_a_total(tmp_path):
    assert list(read(tmp_path, "a,10,10,8,8\nb,20,20,8,8\nmax,30,30,8,8")) == ["a", "b", "max"]


def test_imagej_rectangles_and_other_shapes(tmp_path):
    regions = [
        ImagejRoi(roitype=ROI_TYPE.RECT, name=name, left=x, top=y, right=x + width, bottom=y + height)
        for name, (x, y, width, height) in NAMED.items()
    ]
    roiwrite(tmp_path / "RoiSet.zip", regions)
    assert read_patches(tmp_path / "RoiSet.zip") == NAMED
    regions[0].tofile(tmp_path / "one.roi")
    assert read_patches(tmp_path / "one.roi") == {"grün": NAMED["grün"]}
    regions[0].roitype = ROI_TYPE.OVAL
    regions[0].tofile(tmp_path / "oval.roi")
    (tmp_path / "cut.zip").write_bytes((tmp_path / "RoiSet.zip").read_bytes()[:90])
    for name, message in (("oval.roi", "'grün' is not a plain rectangle"), ("cut.zip", "not a sound set")):
        with pytest.raises(InputError, match=message):
            read_patches(tmp_path / name)


def test_a_row_of_units_a_stray_byte_and_accents_as_macos_writes_them(tmp_path):
    text = TABLE.replace("height\n", "height\n-,px,px,[px],[px]\n").replace("ü", "u\u0308")
    (tmp_path / "a.csv").write_bytes(text.encode() + b"\xb5,1,2,3,4")
    assert read_patches(tmp_path / "a.csv") == NAMED | {"\u00b5": (1, 2, 3, 4)}

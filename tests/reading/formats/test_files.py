"""However a table is saved, it reads as the clean file does, or the error names the cause."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

from jaxcast import InputError, read
from tests.reading.made import CLEAN, DAYS, VALUES, table


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", data)
    return buffer.getvalue()


def assert_clean(frame):
    assert list(frame.columns[:2]) == ["unique_id", "ds"]
    assert [name.lower() for name in frame.columns[2:]] == ["año"]
    assert list(frame["ds"]) == list(DAYS)
    assert frame.iloc[:, 2].tolist() == VALUES
    assert frame.attrs["frequency"] == "D"


FORMS = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "decimal commas": table(";", lambda value: str(value).replace(".", ",")),
    "quoted decimal commas": table(",", lambda value: f'"{value}"'.replace(".", ",")),
    "tabs": table("\t"),
    "bars": table(" | "),
    "aligned": table("    "),
    "names by spaces, rows by tabs": table("\t").replace("\t", "   ", 1),
    "thousands commas": table(",", '"{:,}"'.format),
    "thousands points": table(";", lambda value: f"{value:,}".translate(str.maketrans(",.", ".,"))),
    "thousands spaces": table(";", lambda value: f"{value:,}".translate(str.maketrans(",.-", "\xa0,−"))),
    "thousands apostrophes": table(";", lambda value: f"{value:,}".replace(",", "'")),
    "currency": table(",", "{} €".format),
    "negatives in brackets": CLEAN.replace("-2000.5", "(2000.5)"),
    "trailing minus": CLEAN.replace("-2000.5", "2000.5-"),
    "full-width digits": CLEAN.replace("987.25", "９８７．２５"),
    "crlf": table(end="\r\n"),
    "cr": table(end="\r"),
    "no last line feed": CLEAN.rstrip(),
    "title": "Sales by day\n\n" + CLEAN,
    "padded title": "Sales,\nExported,2024-05-06\n,\n" + CLEAN,
    "comments": "# from the meter, as is\n" + CLEAN + "# end of export\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "separator line": "sep=;\n" + table(";"),
    "units row": CLEAN.replace("\n", "\n,kWh\n", 1),
    "empty rows": "\n\n" + table(end="\n\n") + ",\n,\n",
    "rows of separators": table(end="\n,\n"),
    "trailing separators": table(end=",\n"),
    "total": CLEAN + "Total,1500234.625\n",
    "notes": CLEAN
    + ",\nSeries notes,\nIndex,Price of homes\nBase year,2015\n1) provisional, or, estimated\n",
    "notes with no empty row": CLEAN + "Source,Statistics office\n",
    "more notes than rows": CLEAN + "\n" + "Remark\n" * 30,
    "spaces and case": table(header=(" DATE ", "  Año")),
    "unnamed index": pd.DataFrame({"date": DAYS, "año": VALUES}, index=range(7, 13)).to_csv(),
    "unnamed dates": pd.DataFrame({"año": VALUES}, index=DAYS).to_csv(),
    "row names of R": "date,año\n" + "".join(f'"{i}",{row}\n' for i, row in enumerate(CLEAN.split()[1:], 1)),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
}


@pytest.mark.parametrize("form", FORMS)
def test_reads_as_the_clean_file(form, saved):
    assert_clean(read(saved(FORMS[form])))


@pytest.mark.parametrize(("code", "name"), [("cp1251", "температура масла"), ("gb18030", "变压器油温度")])
def test_other_scripts(code, name, saved, caplog):
    path = saved(table(header=("date", name)).encode(code))
    assert read(path, encoding=code).columns[2] == name
    assert read(path).iloc[:, 2].tolist() == VALUES
    assert "--encoding" in caplog.text


def test_excel_and_parquet(tmp_path):
    frame = pd.DataFrame({"date": DAYS, "año": VALUES})
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["notes"]}).to_excel(book, sheet_name="Cover", index=False)
        frame.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
        frame[:3].to_excel(book, sheet_name="Short", index=False)
    frame.set_index("date").to_parquet(tmp_path / "a.parquet")
    assert_clean(read(tmp_path / "a.xlsx"))
    assert_clean(read(tmp_path / "a.parquet"))
    assert len(read(tmp_path / "a.xlsx", sheet="short")) == len(read(tmp_path / "a.xlsx", sheet=3)) == 3
    with pytest.raises(InputError, match='"Cover", "Data", "Short"'):
        read(tmp_path / "a.xlsx", sheet="other")
    for name in ("a.xlsx", "a.parquet"):
        with pytest.raises(InputError, match="cut off"):
            read(io.BytesIO((tmp_path / name).read_bytes()[:-40]))


def test_frames_of_every_library():
    polars, arrow = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"date": DAYS, "año": VALUES})
    columns = {"date": list(DAYS.date), "año": VALUES}
    for source in (
        frame,
        frame.set_index("date")["año"],
        frame.set_index("date").to_period(),
        frame.convert_dtypes(dtype_backend="pyarrow"),
        frame.astype(str).astype("category"),
        columns,
        polars.DataFrame(columns),
        polars.DataFrame(columns).lazy(),
        arrow.table(columns),
        io.StringIO(CLEAN),
    ):
        assert_clean(read(source))
    assert read(np.array(VALUES))["y"].tolist() == read(VALUES)["y"].tolist() == VALUES


def test_a_total_row_is_not_a_series_called_total(saved):
    text = "shop,month,y\nA,2020-01,1\nA,2020-02,2\nTotal,2020-01,3\nTotal,2020-02,4\n"
    assert read(saved(text))["y"].tolist() == read(saved(text + "Total,,10\n"))["y"].tolist() == [1, 2, 3, 4]


def test_line_breaks_inside_cells(saved):
    frame = read(saved('note,date,"oil\n(°C)"\n"new\nseal",2020-01-01,1\n,2020-01-02,2\n,2020-01-03,3\n'))
    assert frame["oil (°C)"].tolist() == [1, 2, 3]


def test_tsf(saved):
    head = "# caf\xe9\r\n@relation x\r\n@attribute series_name string\r\n@attribute start_timestamp date\r\n"
    text = (
        head + "@frequency quarterly\r\n@data\r\n007:1750-04-01 00-00-00:1,?,3\r\nNA:2020-01-01 00-00-00:4,5"
    )
    frame = read(saved(text.encode("cp1252")))
    assert frame["unique_id"].tolist() == ["007"] * 3 + ["NA"] * 2
    assert [str(stamp)[:7] for stamp in frame["ds"]] == [
        "1750-04",
        "1750-07",
        "1750-10",
        "2020-01",
        "2020-04",
    ]
    np.testing.assert_array_equal(frame["y"], [1, np.nan, 3, 4, 5])
    for broken, cause in ((text + ",x", "line 8"), (text[:-10], "line 8"), (head, "no series")):
        with pytest.raises(InputError, match=cause):
            read(saved(broken))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (" \n,,\n", "empty"),
        ("date,y\n", "header.*no rows"),
        (np.random.default_rng(0).bytes(5000), "binary"),
        (CLEAN + "\0" * 9, "binary"),
        ('[{"a": [1]}]', "JSON"),
        (CLEAN + "2021-03-1", "line 8.*cut off"),
        (CLEAN + '2021-03-16,"12', "line 8.*cut off"),
        (gzip.compress(CLEAN.encode())[:-12], "cut off"),
        (CLEAN.encode("utf-16")[:-1], "cut off"),
        (CLEAN.replace("987.25", "987,25"), "line 3 has more cells"),
        (CLEAN.replace("987.25", "inf"), "line 3"),
        (table(header=("date", "температура")).encode() + b"\xff", "line 8 has a stray byte"),
        ("a,b\nx,y\nz,w\n", "not a number"),
        ("1," * 20_001 + "\n", "20,002 columns; the limit is 20,000"),
    ],
    ids=range(15),
)
def test_faulty_files(content, cause, saved):
    with pytest.raises(InputError, match=f"data.csv: .*{cause}"):
        read(saved(content))


@pytest.mark.parametrize(
    "cell", ["x" * 200_000, "word " * 50_000, "7" * 200_000, '"' + "a,b" * 70_000 + '"'], ids=range(4)
)
@pytest.mark.parametrize("row", [0, 1, 250, 300])
def test_a_huge_cell_is_named_as_such(cell, row, saved):
    cells = ["y", *range(300)]
    cells[row] = cell
    with pytest.raises(InputError, match="huge cell"):
        read(saved("".join(f"{i or 'step'},{cell}\n" for i, cell in enumerate(cells))))


def test_a_long_line_of_small_cells_is_no_huge_cell(saved):
    assert len(read(saved((f"1.{'3' * 700} " * 200 + "\n") * 2), layout="rows")) == 400

import csv
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from jaxcast import InputError
from jaxcast.report.page import Page
from jaxcast.report.tables import ReportTable, Strong, number, plus_minus

ODD = "=<b>a|b_c</b> & $\\frac$ 5%"


def test_names_stay_text_in_every_format(tmp_path):
    page = Page(ODD, ODD)
    for add in (page.section, page.heading, page.paragraph, page.note):
        add(ODD)
    page.bullets([ODD])
    page.table("../Errors/a", pd.DataFrame({ODD: [ODD], "x": [-1 / 3]}), ODD)
    with page.figure(ODD, width=3, height=2) as (axes,):
        axes.plot([1, 2])
        axes.set_title(ODD)  # not valid as mathtext
    html = page.write(tmp_path / "page").read_text(encoding="utf-8")
    assert "<b>a|" not in html and "&lt;b&gt;a|b_c" in html and "data:image/png" in html
    files = {path.suffix: path.read_text(encoding="utf-8") for path in (tmp_path / "page").glob("errors_a.*")}
    assert list(csv.reader(files[".csv"].splitlines()))[1] == ["'" + ODD, repr(-1 / 3)]
    assert r"| =\<b\>a\|b\_c\</b\> \& \$\\frac\$ 5% | -0.3333 |" in files[".md"]
    assert r"\& \$\textbackslash{}frac\$ 5\% & -0.3333 \\" in files[".tex"]
    assert [path.name for path in tmp_path.iterdir()] == ["page"]


def test_bold_cells_are_bold_in_each_format():
    table = ReportTable(pd.DataFrame({"x": [Strong("1 ± 2"), "3"]}, dtype=object))
    assert "<b>1 ± 2</b>" in table.html() and "**1 ± 2**" in table.markdown()
    assert r"\textbf{1 $\pm$ 2}" in table.latex()


def test_numbers():
    values = [0.12, 15.304, 12345.6, 1.5e13, 7, np.nan, None]
    assert list(map(number, values)) == ["0.1200", "15.30", "12346", "1.500e+13", "7", "–", "–"]
    assert [plus_minus(0.12, 0.00234), plus_minus(0.12, np.nan)] == ["0.1200 ± 0.0023", "0.1200"]


def test_a_new_page_replaces_the_old_files_and_keeps_a_users_own(tmp_path):
    for names in (["old"], ["new", "new"]):
        page = Page("title")
        for name in names:
            page.table(name, pd.DataFrame({"x": [1]}))
        page.write(tmp_path)
        (tmp_path / "mine.csv").touch()
    assert sorted(path.name for path in tmp_path.glob("*.csv")) == ["mine.csv", "new.csv", "new_2.csv"]


def test_a_folder_that_is_not_a_report_is_left_alone(tmp_path):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(InputError, match="not a jaxcast report"):
        Page("title").write(tmp_path)
    assert (tmp_path / "index.html").read_text() == "mine"


def test_the_import_is_light():
    code = (
        "import sys, jaxcast.evaluation; print({'matplotlib', 'baycomp', 'orbax', 'jax'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

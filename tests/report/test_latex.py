import shutil
import subprocess

import pandas as pd
import pytest

from jaxcast.report.tables import ReportTable, Strong

LETTERS = "".join(map(chr, range(33, 0x250))) + "油温 μ ≥ − Ж 😀 ± – × σ η † … €"


def test_a_long_table_keeps_each_row_once():
    text = ReportTable(pd.DataFrame({"name": [f"r{i}" for i in range(100)]})).latex()
    assert [line.split()[0] for line in text.splitlines() if line[0] == "r"] == [f"r{i}" for i in range(100)]
    assert text.count(r"\begin{table}") == 3


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex and the package booktabs")
@pytest.mark.parametrize("packages", ["booktabs", "booktabs,graphicx"])
def test_any_text_and_size_compiles(tmp_path, packages):
    odd = pd.DataFrame({"油 --x": list(LETTERS), "bold": [Strong(char) for char in LETTERS]}, dtype=object)
    wide = pd.DataFrame({f"column {i}": [0.5] for i in range(40)})
    tables = [
        ReportTable(odd, "油 é $ %"),
        ReportTable(wide),
        ReportTable(wide[:0]),
        ReportTable(pd.DataFrame({"x": range(2000)})),
    ]
    body = "".join(table.latex() for table in tables)
    source = rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "all.tex").write_text(source, encoding="utf-8")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "all"], cwd=tmp_path, capture_output=True)
    log = done.stdout.decode(errors="replace")
    assert [line for line in log.splitlines() if line.startswith("!") or "too large" in line] == []
    assert done.returncode == 0
    assert ("too wide" in log) == ("graphicx" not in packages)

import json

import pytest


@pytest.mark.slow
def test_it_prints_tables_and_writes_json(tmp_path, capsys):
    pytest.importorskip("padasip")
    from benchmarks import filter_time

    flags = ["--samples", "600", "--lanes", "2", "--long", "3000", "--repeats", "2"]
    assert filter_time.main([*flags, "--json", str(tmp_path / "times.json")]) == 0
    result = json.loads((tmp_path / "times.json").read_text())
    assert len(result["times"]) == 6
    assert all(row["difference"] < 1e-3 and row["compile_seconds"] > 0 for row in result["times"])
    assert result["memory"]["no_matrix"] and result["memory"]["qklms_constant"]
    assert "padasip" in capsys.readouterr().out

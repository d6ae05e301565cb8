import re

from jaxcast.report.page import Page
from jaxcast.report.sections.record import add_record
from jaxcast.report.view import RunView
from tests.made_runs import MadeRun


def words_of_the_record(run):
    page = Page("Made")
    add_record(page, RunView(run))
    return re.sub(r"\s*(<[^>]*>\s*)+", "|", page.html())


def test_the_record_says_what_ran_where_for_the_launches_that_know_it(tmp_path):
    run = MadeRun(tmp_path, {"srcnet": {}, "naive": {}})
    assert "What ran where" not in words_of_the_record(run)

    placement = {"2 x L4": ["chronos2", "srcnet"], "1 x cpu": ["naive"]}
    run.manifest["launches"].append({"device": "2 x L4", "placement": placement})
    assert "|Launch|Devices|Models|2|2 x L4|chronos2, srcnet|2|1 x cpu|naive|" in words_of_the_record(run)

"""Where a table begins and ends among other text."""

import numpy as np
import pandas as pd
import pytest

from jaxcast import InputError, read

MONTHS = pd.date_range("1990-01-01", periods=300, freq="MS")  # more than the lines that are sampled
LEVELS = np.round(12 + np.sin(np.arange(300)), 2)
SENTENCE = "Levels are in metres, by the date of the reading, as of year 2015 or so, and may change."


def rows(separator):
    return [
        f"{month.year}{separator}{month.month}{separator}{level}"
        for month, level in zip(MONTHS, LEVELS, strict=True)
    ]


def assert_whole(frame):
    assert list(frame) == ["unique_id", "ds", "level"]
    assert frame["ds"].tolist() == MONTHS.tolist() and frame["level"].tolist() == LEVELS.tolist()


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize("separator", ["   ", ",", ";", "\t"])
class TestEachSeparator:
    def test_comments_are_no_data_and_the_last_above_the_rows_may_name_them(self, saved, separator, line_end):
        lines = ["# A gauge", "#", f"# {SENTENCE}", "# 1990 2014 300", "#"]
        lines += ["# " + separator.join(["year", "month", "level"]), *rows(separator), "# The end"]
        lines.insert(250, "# The gauge was moved in 2010")
        assert_whole(read(saved(line_end.join(lines))))

    @pytest.mark.parametrize("first_flagged", [20, 290])
    def test_a_sentence_is_no_header_and_a_closing_word_is_a_flag(
        self, saved, caplog, separator, line_end, first_flagged
    ):
        body = rows(separator)
        body[first_flagged:] = [f"{row}{separator}Provisional" for row in body[first_flagged:]]
        lines = ["Hill Farm", SENTENCE, separator.join(["year", "month", "level"]), *body]
        assert_whole(read(saved(line_end.join(lines) + line_end)))
        assert f'{300 - first_flagged} comments and flags among the rows, from "Provisional"' in caplog.text


def test_a_closing_word_may_be_in_quotes_and_in_any_language(saved):
    body = rows(",")
    body[-1] += ',"vorläufig"'
    assert_whole(read(saved("\n".join(["year,month,level", *body]))))


def test_a_further_number_or_a_multiplier_is_no_flag(saved):
    for extra in ("7", "million"):
        body = rows(",")
        body[-1] += f",{extra}"
        with pytest.raises(InputError, match="line 301 has 4 cells"):
            read(saved("\n".join(["year,month,level", *body, ""])))


@pytest.mark.parametrize("meter", ["0042", "north"])
def test_names_with_dates_above_the_header_are_no_rows(saved, meter):
    hours = pd.date_range("2024-05-01", periods=48, freq="h")
    lines = ["Summary,,", "From,2024-05-01,", "To,2024-05-02,", "Step,60 min,", "Meter,Time,Power"]
    lines += [f"{meter},{hour},{'' if n < 2 else n}" for n, hour in enumerate(hours)]
    frame = read(saved("\n".join(lines)))
    assert frame["ds"].tolist() == hours.tolist()
    np.testing.assert_array_equal(frame["Power"], [np.nan, np.nan, *range(2, 48)])


def test_eurostats_flags_of_confidentiality_and_its_long_ones(saved):
    cells = ["101.5", ": @C", "104.5 p@N", "104.5 bdep", "103 @N", ": z"]
    frame = read(saved("year,index\n" + "".join(f"{2010 + n},{cell}\n" for n, cell in enumerate(cells))))
    np.testing.assert_array_equal(frame["index"], [101.5, np.nan, 104.5, 104.5, 103, np.nan])


@pytest.mark.parametrize("annotations", ["", "#datatype,string,string\n#group,true,true\n#default,,\n"])
def test_a_query_that_ended_in_an_error_is_not_taken_for_whole(saved, annotations):
    text = ",result,table,_time,_value\n" + "".join(f",,0,2024-05-01T0{n}:00:00Z,{n}\n" for n in range(9))
    assert len(read(saved(text))) == 9
    with pytest.raises(InputError, match='cut off: "memory limit reached,576"'):
        read(saved(f"{text}\n{annotations},error,reference\n,memory limit reached,576\n\n"))


@pytest.mark.parametrize("ids", [("Zürich", "Zu\u0308rich"), ("north", "North"), ("T１", "T1")])
def test_ids_that_look_alike_are_named_and_kept_apart(saved, caplog, ids):
    lines = [f"{name},2024-01-0{day},{day}" for name in (*ids, "other") for day in (1, 2, 3)]
    assert read(saved("\n".join(["id,date,y", *lines])))["unique_id"].nunique() == 3
    (notice,) = [message for message in caplog.messages if "kept apart" in message]
    assert all(f'"{name}"' in notice for name in ids) and "other" not in notice


def test_a_separator_in_quotes_makes_no_closing_word(saved):
    lines = [f'"north, upper",2024-01-0{day},{"offline" if day == 3 else day}' for day in range(1, 6)]
    frame = read(saved("\n".join(["id,date,y", *lines])))
    np.testing.assert_array_equal(frame["y"], [1, 2, np.nan, 4, 5])


def test_an_id_that_begins_as_a_comment_does_keeps_its_rows(saved):
    lines = [f"{name},2024-01-0{day},{day}" for name in ("# 1", "## 2", "x") for day in (1, 2, 3)]
    assert read(saved("\n".join(["id,date,y", *lines]))).groupby("unique_id").size().tolist() == [3, 3, 3]

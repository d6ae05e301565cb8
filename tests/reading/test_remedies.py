"""One message gives all the options that a file needs, and following it leads to a result.

`conftest.py` follows the advice of every refusal in this folder's tests. Here are files that need several.
"""

import numpy as np
import pandas as pd
import pytest

from jaxcast import InputError, read
from jaxcast.reading.options import ReadOptions
from jaxcast.reading.reader import read_for
from tests.reading.following import check_advice, spelled_out


def refusal(function, *args, **options):
    with pytest.raises(InputError) as caught:
        function(*args, **options)
    return str(caught.value)


def together(message):
    return spelled_out(message.partition("\nTogether")[2])


def test_a_mark_a_word_and_a_zone_in_one_message(saved):
    stamps = pd.date_range("2023-10-28 20:00", periods=12, freq="h", tz="Europe/Berlin")
    cells = [f"1.{100 + i}" for i in range(12)]
    cells[1:3] = ["defekt", "Wartung"]
    path = saved(
        "Zeit;Last\n" + "".join(f"{s:%d.%m.%Y %H:%M};{c}\n" for s, c in zip(stamps, cells, strict=True))
    )
    message = refusal(read, path)
    options = together(message)[0]
    assert options == {"decimal": ",", "missing": "defekt,Wartung", "timezone": "Europe/Berlin"}
    frame = read(path, **options)
    assert list(frame["ds"]) == list(stamps)
    np.testing.assert_array_equal(frame["Last"], [1100, np.nan, np.nan, *range(1103, 1112)])


def test_an_order_of_dates_a_grid_and_a_target_in_one_message(saved):
    minutes = np.cumsum(np.random.default_rng(0).integers(1, 50, 20))
    rows = [f"03/04/2024 {m // 60:02}:{m % 60:02},{i}.5,{i}\n" for i, m in enumerate(minutes)]
    path = saved("time,oil,load\n" + "".join(rows))
    message = refusal(read_for, path)
    ways = together(message)
    assert [way["date_order"] for way in ways] == ["dmy", "mdy"]
    assert "--gaps hold --target oil" in message
    assert [read(path, **way)["ds"][0].month for way in ways] == [4, 3]
    assert "--target" not in refusal(read, path)


def test_stray_words_in_two_columns_are_named_together(saved):
    path = saved("t,a,b\n1,1,2\n2,low,3\n3,2,high\n4,3,4\n")
    assert together(refusal(read, path)) == [{"missing": "low,high"}]


def test_trying_remedies_gives_no_notices(saved, caplog):
    refusal(read, saved("Title\n\nt,y\n1,5\n2,6\n2,8\n3,7\n"))
    assert caplog.messages == ['passed over 1 lines of title, from "Title"']


def test_a_zone_is_not_suggested_where_no_clock_went_back(saved):
    rows = [f"2023-06-15 {hour:02}:00,{i}\n" for i, hour in enumerate([0, 1, 2, 2, 3, 4])]
    assert "timezone" not in refusal(read, saved("time,y\n" + "".join(rows)))


@pytest.mark.parametrize("options", [{}, {"frequency": "h"}, {"max_gap": 3}])
def test_the_gap_that_a_message_allows_is_long_enough(options, saved):
    path = saved("t,y\n2021-01-01 00:00,1\n2021-01-01 01:00,2\n2021-01-01 02:00,3\n2021-03-01 00:00,4\n")
    (remedy,) = spelled_out(refusal(read, path, **options))
    assert read(path, **options | remedy)["y"].count() == 4


def test_the_check_of_advice_notices_a_circle():
    def attempt(options):
        if options.decimal == ",":
            raise InputError('Give decimal="." (--decimal .).')
        raise InputError('Give decimal="," (--decimal ,).')

    with pytest.raises(AssertionError, match="leads back"):
        check_advice(attempt, ReadOptions(), 'Give decimal="," (--decimal ,).')

from datetime import UTC, date, datetime, timedelta

import polars as pl
import pytest

from tests.bidlift.tables.reading import column_of, read, refusal
from tests.support import reference_data

MARCH = [date(2024, 3, 1) + timedelta(n) for n in range(0, 40, 3)]


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y%m%d.0", "%Y%m%d09", "%Y年%m月%d日", "%Y. %m. %d."),
        *("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%m-%y", "%m/%d/%y"),
        *("%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%a, %b %d, %Y", "%A %d %B %Y", "%d%b%Y", "%Y-%b-%d"),
        *("%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00.000Z", "%Y-%m-%d 00:00:00 UTC", "%Y-%m-%dT23:30:00-08:00"),
        *("%m/%d/%Y 12:00:00 AM", "%d.%m.%Y 00:00", "Week of %b %d, %Y", "%Y-%m-%d - 2024-12-31"),
    ],
)
def test_ways_to_write_a_day(save, pattern):
    assert read(save(column_of(day.strftime(pattern) for day in MARCH)), "x:date") == (MARCH, "")


@pytest.mark.parametrize(
    "cell",
    [
        *("45355", "45355.75", "45355,0", "1709510400", "1709510400000", "2024-W10", "March 4th, 2024"),
        *("4. März 2024", "4 mars 2024", "4 de marzo de 2024", "4 mrt. 2024"),
    ],
)
def test_the_fourth_of_march(save, cell):
    assert read(save(column_of([cell])), "x:date") == ([date(2024, 3, 4)], "")


@pytest.mark.parametrize("cell", ["2024-03", "202403", "March 2024", "03/2024", "Mar-24"])
def test_a_month_is_its_first_day(save, cell):
    assert read(save(column_of([cell])), "x:date")[0] == [date(2024, 3, 1)]


@pytest.mark.parametrize("cell", ["202403", "2024-03"])
def test_week_numbers_are_not_taken_for_months(save, cell):
    assert "could be a month or a week" in refusal(save(column_of([cell], name="week")), "week:date")


@pytest.mark.parametrize("cell", ["2024-02-30", "31/31/2024", "4-Mar", "2024", "10324", "soon", "0001-01-01"])
def test_what_is_no_date_is_refused_with_its_place(save, cell):
    assert f"row 3, column 'x': {cell!r}" in refusal(save(column_of(["2024-03-01", cell])), "x:date")


def test_one_cell_settles_the_order_for_the_column(save):
    assert read(save(column_of(["03/06/21", "13/06/21"])), "x:date")[0][0] == date(2021, 6, 3)
    assert read(save(column_of(["03/06/21", "03/13/21"])), "x:date")[0][0] == date(2021, 3, 6)


@pytest.mark.parametrize(
    "cells", [["03/06/2021", "05/08/2021"], [f"01/{n:02}/2021" for n in range(1, 13)]], ids=["few", "monthly"]
)
def test_an_ambiguous_order_names_the_flag_that_settles_it(save, cells):
    path = save(column_of(cells))
    assert "--date-order dmy" in refusal(path, "x:date")
    for order, pattern in (("dmy", "%d/%m/%Y"), ("mdy", "%m/%d/%Y")):
        meant = [datetime.strptime(cell, pattern).date() for cell in cells]
        assert read(path, "x:date", date_order=order) == (meant, "")


def test_only_the_first_days_of_one_month_are_ambiguous(save):
    """They are also the same day of several months."""
    assert "is ambiguous" in refusal(save(column_of(f"0{n}/03/2024" for n in range(1, 10))), "x:date")


def test_weaker_evidence_settles_the_order_with_a_warning(save):
    days, warnings = read(save(column_of(["01/11/2023", "01/12/2023", "01/01/2024"])), "x:date")
    assert days[0] == date(2023, 11, 1)
    assert "regular series" in warnings
    days, warnings = read(save("x,y\n03/04/2024,25/04/2024\n"), "x:date")
    assert days == [date(2024, 4, 3)]
    assert "another column has that order" in warnings
    days, warnings = read(save(column_of(["03.04.2024"])), "x:date")
    assert days == [date(2024, 4, 3)]
    assert "--date-order" in warnings


def test_a_year_that_comes_first(save):
    days, warnings = read(
        save(column_of(day.strftime("%y/%m/%d") for day in MARCH)), "x:date", date_order="ymd"
    )
    assert (days, warnings) == (MARCH, "")
    assert "--date-order ymd" in refusal(save(column_of(["24/03/13", "24/03/15", "24/03/20"])), "x:date")
    assert read(save(column_of(["24-Mar-04"])), "x:date", date_order="ymd")[0] == [date(2024, 3, 4)]


def test_two_orders_in_a_column_are_refused(save):
    assert "row 4" in refusal(save(column_of(["13/03/2024", "14/03/2024", "03/15/2024"])), "x:date")


@pytest.mark.parametrize("options", [{}, {"date_order": "dmy"}])
def test_dates_that_a_spreadsheet_half_converted_are_refused(workbook, options):
    cells = [date(2024, day, 3) if day <= 12 else f"{day}/03/2024" for day in range(1, 32)]
    path = workbook({"Data": [["x", "y"], *([cell, 1] for cell in cells)]})
    assert "swapped day and month" in refusal(path, "x:date", **options)


def test_dates_that_merely_change_their_form_are_read(save):
    cells = [f"2024-03-{day:02}" if day <= 12 else f"{day}/03/2024" for day in range(1, 32)]
    assert read(save(column_of(cells)), "x:date")[0] == [date(2024, 3, day) for day in range(1, 32)]


@pytest.mark.parametrize("cell", ["2024-02-29T23:00:00Z", "2024-02-29 15:00:00 UTC", "1709247600"])
def test_a_local_midnight_stored_in_utc_is_warned_of(save, cell):
    days, warnings = read(save(column_of([cell])), "x:date")
    assert days == [date(2024, 2, 29)]
    assert "a day early" in warnings


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-14T13:30:00", "2024-03-14 13:30:00.000", "2024-03-14T13:30:00Z", "2024-03-14 13:30:00+00"),
        *("2024-03-14 13:30:00 UTC", "2024-03-14T19:00:00+05:30", "2024-03-14 05:30:00.000 -0800"),
        *("2024-03-14 06:30 PDT", "3/14/2024 1:30 PM", "14.03.2024 13:30", "Mar 14, 2024, 1:30:00\u202fPM"),
        *("45365.5625", "1710423000", "1710423000000", "1710423000000000", "1710423000000000000"),
        *("202403141330", "20240314133000", "20240314133000000"),
    ],
)
def test_ways_to_write_a_time(save, cell):
    assert read(save(column_of([cell])), "x:time") == ([datetime(2024, 3, 14, 13, 30, tzinfo=UTC)], "")


def test_times_keep_their_order_when_the_clocks_go_back(save):
    first, second = read(
        save(column_of(["2024-10-27T02:30:00+02:00", "2024-10-27T02:10:00+01:00"])), "x:time"
    )[0]
    assert second - first == timedelta(minutes=40)


def test_a_zone_with_several_meanings_is_refused(save):
    assert "with an offset" in refusal(save(column_of(["2024-03-14 13:30:00 IST"])), "x:time")


@pytest.mark.parametrize(
    "counts", [[0, 40_000, 90_000], [150_000, 202_401, 202_402, 500_000], [5, 3 * 10**7, 4 * 10**7]]
)
def test_a_counter_orders_the_rows(save, counts):
    times, warnings = read(save(column_of(counts)), "x:time")
    assert [time.timestamp() for time in times] == counts
    assert "taken as seconds" in warnings


def test_real_typed_dates():
    path = reference_data("geo/geolift_typed_dates.csv")
    expected = pl.read_csv(path)["date"].str.to_date("%d/%m/%y").to_list()
    assert read(path, "date:date") == (expected, "")


@pytest.mark.parametrize("cell", ["W10 2024", "Week 10 2024", "Week 10/2024", "T1 2024", "KW 10 Mar"])
def test_a_numbered_week_or_quarter_is_not_a_month(save, cell):
    assert "is not a date" in refusal(save(column_of([cell])), "x:date")

import pytest

from tests.streamer.readers.reading import hours, moments, table, traffic

DAY = hours(24)
A, B, C = ([traffic(step, seed) for step in range(24)] for seed in range(3))
A_AND_B = [a + b for a, b in zip(A, B, strict=True)]


def columns(header, *values):
    return table(header, zip(*([value] * 24 if isinstance(value, str) else value for value in values), strict=True))


def test_long_rows_come_out_sorted_with_their_leading_zeros(read):
    rows = ["3,2024-05-01T11:00Z,007,in", "2,2024-05-01T10:00Z,0150,", ",2024-05-01T10:00Z,007,in"]
    assert read("\n".join(["count,time,station,category", *rows])).rows == [
        ("007", "in", "2024-05-01T10:00", -1),
        ("0150", "all", "2024-05-01T10:00", 2),
        ("007", "in", "2024-05-01T11:00", 3),
    ]


@pytest.mark.parametrize(
    "header",
    [
        "Zählstelle,Richtung,Datum,Anzahl",
        "SITEID,Direction,DateTime,Volume",
        "Identifiant du compteur,Sens,Date et heure de comptage,Comptage horaire",
        "Sensor_ID,travel_dir,Timestamp,Hourly_Counts",
        "countPointId,lane,start,cyclists",
    ],
)
def test_columns_are_known_by_their_usual_names(read, header):
    assert read(columns(header, "12", "2", DAY, A)).totals == {("12", "2"): sum(A)}


@pytest.mark.parametrize("header", ["helyszín,időpont,darab\n", ""])
def test_one_text_one_time_and_one_number_need_no_known_names(read, header):
    text = header + "".join(f"{name},{hour},{a}\n" for name in ("Híd", "Tér") for hour, a in zip(DAY, A, strict=True))
    assert read(text).totals == {("Híd", "all"): sum(A), ("Tér", "all"): sum(A)}


def test_a_row_number_is_not_a_station(read):
    assert read(columns("id,time,count", range(24), DAY, A)).totals == {("site", "all"): sum(A)}
    assert set(read(columns(",time,Quay,Park", range(24), DAY, A, B)).totals) == {("Quay", "all"), ("Park", "all")}


@pytest.mark.parametrize(
    "names",
    [("Snow Hill", "Central Station", "Site 3"), ("101", "0102", "103"), ("N", "H", "X"), ("Road", "Totem", "c")],
)
def test_each_column_is_a_station_whatever_it_is_called(read, names):
    totals = read(columns("time," + ",".join(names), DAY, A, B, C)).totals
    assert totals == {(name, "all"): sum(values) for name, values in zip(names, (A, B, C), strict=True)}


def test_status_speed_weather_and_calendar_columns_are_not_stations(read):
    header = "time,Quay,Park,Quay-status,Avg Speed (mph),Temp (°C),rain_1h,weekday,Year,lucht"
    result = read(columns(header, DAY, A, B, "0", C, C, "0", "1", "2024", [c + 0.25 for c in C]))
    assert set(result.totals) == {("Quay", "all"), ("Park", "all")}
    assert all(name in result.report for name in header.split(","))


def test_class_columns_are_categories_and_their_total_is_left_out(read):
    result = read(columns("station,time,cars,trucks,total", "S", DAY, A, B, A_AND_B))
    assert result.totals == {("S", "cars"): sum(A), ("S", "trucks"): sum(B)}


@pytest.mark.parametrize("total", ["Total", "Total count", "Innenstadt"])
def test_a_total_of_stations_gives_way_to_them(read, total):
    result = read(columns(f"time,Quay,Park,{total}", DAY, A, B, A_AND_B))
    assert result.totals == {("Quay", "all"): sum(A), ("Park", "all"): sum(B)}
    assert "the total of other columns" in result.report


def test_a_stations_total_stands_for_its_directions(read):
    text = columns("time,Bridge Total,Bridge East,Bridge West,Park", DAY, A_AND_B, A, B, C)
    assert read(text).totals == {("Bridge Total", "all"): sum(A_AND_B), ("Park", "all"): sum(C)}
    parts = read(text, count_columns="Bridge ?[ae]st,Bridge West", station_name="Bridge").totals
    assert parts == {("Bridge", "Bridge West"): sum(B), ("Bridge", "Bridge East"): sum(A)}


def test_a_total_of_totals(read):
    twice = [2 * c for c in C]
    header = "time,Quay IN,Quay OUT,Quay Total,Park IN,Park OUT,Park Total,Total"
    text = columns(header, DAY, A, B, A_AND_B, C, C, twice, map(sum, zip(A_AND_B, twice, strict=True)))
    assert read(text).totals == {("Quay Total", "all"): sum(A_AND_B), ("Park Total", "all"): sum(twice)}


def test_a_total_stays_for_the_times_that_have_no_parts(read):
    later = hours(24, "2024-05-14T00:00")
    series = [("Both", DAY, C), ("Both", later, A_AND_B), ("N", later, A), ("S", later, B)]
    rows = [("Q", way, *pair) for way, times, values in series for pair in zip(times, values, strict=True)]
    totals = read(table("station,direction,time,count", rows)).totals
    assert totals == {("Q", "Both"): sum(C), ("Q", "N"): sum(A), ("Q", "S"): sum(B)}


def test_numbers_that_do_not_change_are_not_counts_unless_they_are_zero(read):
    assert set(read(columns("time,Quay,Dead,altitude", DAY, A, "0", "412")).totals) == {
        ("Quay", "all"),
        ("Dead", "all"),
    }
    assert "--station-columns" in read.refusal(columns("idő,kód,db", DAY, [5] * 12 + [6] * 12, A))


def test_a_text_that_changes_from_row_to_row_is_not_a_station(read):
    assert len(read(columns("time,count,source", DAY, A, ["loop", "video"] * 12)).totals) == 1


@pytest.mark.parametrize(
    "days", ["Mon,Tue,Wed", "Lundi,Mardi,Mercredi", "Mo 13.05.,Di 14.05.,Mi 15.05.", "13 May,14 May,15 May"]
)
def test_a_column_for_each_day_needs_whole_dates(read, days):
    text = "Exported 2024-06-01\n" + columns(f"Hour,{days}", [f"{hour}:00" for hour in range(24)], A, B, C)
    assert "each day has a column" in read.refusal(text)


@pytest.mark.parametrize("days", ["2024-05-13,2024-05-14", "Mo 13.05.2024,Di 14.05.2024", "13 May 2024,14 May 2024"])
def test_a_column_for_each_date(read, days):
    text = "Exported 2024-06-01\n" + columns(f"óra,{days},Összesen", range(24), A, B, A_AND_B)
    result = read(text + f"Összesen,{sum(A)},{sum(B)},{sum(A_AND_B)}\n")
    assert (result.times, result.counts) == (hours(48), A + B)
    assert "line 27" in result.report


def test_a_column_for_each_hour_of_each_date(read):
    result = read(table("site," + ",".join(DAY), [("Quay", *A), ("Park", *B)]))
    assert result.totals == {("Quay", "all"): sum(A), ("Park", "all"): sum(B)}
    assert result.times[::2] == DAY


def test_a_part_is_left_out_even_without_its_siblings(read):
    assert read(columns("time,Bridge,Bridge IN", DAY, A_AND_B, A)).totals == {("Bridge", "all"): sum(A_AND_B)}


def test_stations_with_like_names_are_both_kept(read):
    assert len(read(columns("time,Main St,Main St North", DAY, A, B)).totals) == 2


def test_rows_of_totals_give_way_only_to_parts_that_make_them_up(read):
    def rows(**lanes):
        cells = [("S", lane, *pair) for lane, values in lanes.items() for pair in zip(DAY, values, strict=True)]
        return table("station,lane,time,count", cells)

    assert read(rows(a=A, b=B, Total=A_AND_B)).totals == {("S", "a"): sum(A), ("S", "b"): sum(B)}
    assert "'a' may also be in 'Total'" in read.refusal(rows(a=A, Total=A_AND_B))
    assert read(rows(north=A, Total=A_AND_B)).totals == {("S", "Total"): sum(A_AND_B)}


def test_a_total_gives_way_to_parts_whose_times_are_spelled_otherwise(read):
    rows = [("S", "Total", f"{time}:00", count) for time, count in zip(DAY, A_AND_B, strict=True)]
    rows += [("S", lane, *pair) for lane, values in (("a", A), ("b", B)) for pair in zip(DAY, values, strict=True)]
    assert read(table("station,lane,time,count", rows)).totals == {("S", "a"): sum(A), ("S", "b"): sum(B)}


def test_a_direction_at_the_end_of_the_station_is_a_category(read):
    rows = [(f"7 1/ 12 {sign}", "13.05.2024", *values) for sign, values in (("+", A), ("-", B), ("T", A_AND_B))]
    text = table("Road ID,Date," + ",".join(f"kl.{hour:02}-{hour + 1:02}" for hour in range(24)), rows)
    assert read(text).totals == {("7 1/ 12", "minus"): sum(B), ("7 1/ 12", "plus"): sum(A)}


def twelve(hour):
    return f"{(hour - 1) % 12 + 1}:00"


@pytest.mark.parametrize(
    "label",
    [
        str,
        lambda hour: str(hour + 1),
        lambda hour: f"H{hour + 1:02}",
        lambda hour: f"hour_{hour:02}",
        lambda hour: f"{hour}h",
        lambda hour: f"{hour}h00",
        lambda hour: f"{hour:02}00",
        lambda hour: f"{hour}:00",
        lambda hour: f"{hour + 1:02}:00",
        lambda hour: f"{(hour + 1) % 24:02}:00",
        lambda hour: f"{hour}:00-{hour}:59",
        lambda hour: f"{hour:02}_{hour + 1:02}",
        lambda hour: f"{hour} - {hour + 1} Uhr",
        lambda hour: f"{(hour - 1) % 12 + 1} {'AP'[hour // 12]}M",
        lambda hour: f"{twelve(hour)}-{twelve(hour + 1)}{'APA'[(hour + 1) // 12]}M",
        lambda hour: f"volume_after_{hour:02}00_to_{hour + 1:02}00",
    ],
)
def test_a_row_holds_a_day_in_24_columns(read, label):
    header = "station,date," + ",".join(map(label, range(24))) + ",total"
    result = read(table(header, [("S", "2024-05-13", *A, sum(A)), ("S", "2024-05-14", *B, sum(B))]))
    assert result.rows == [("S", "all", hour, count) for hour, count in zip(hours(48), A + B, strict=True)]


@pytest.mark.parametrize("order", [range(23, -1, -1), sorted(range(24), key=str)])
def test_hour_columns_may_be_out_of_order(read, order):
    result = read(table("date," + ",".join(map(str, order)), [("2024-05-13", *(A[hour] for hour in order))]))
    assert (result.times, result.counts) == (DAY, A)


def test_hour_columns_may_run_through_midnight(read):
    header = "date," + ",".join(str((hour + 6) % 24) for hour in range(24))
    result = read(table(header, [("2024-05-13", *A)]))
    assert (result.times, result.counts) == (hours(24, "2024-05-13T06:00"), A)


def test_two_sets_of_hour_columns_are_categories(read):
    header = "ZST,JJMMTT," + ",".join(f"R{way}H{hour:02}" for way in (1, 2) for hour in range(24)) + ",KL"
    result = read(table(header, [(10, 240513, *A, *B, 3)]) + "\nLegend\nKL: class 3 is cars\n")
    assert result.totals == {("10", "R1/3"): sum(A), ("10", "R2/3"): sum(B)}
    assert result.times[0] == DAY[0]


def test_96_columns_are_quarters_of_an_hour(read):
    header = "site,date," + ",".join(f"V{quarter:02}" for quarter in range(96))
    result = read(table(header, [("S", "2024-05-13", *(a for a in A for _ in range(4)))]))
    assert result.counts == [4 * a for a in A]


def test_24_numbered_stations_are_not_hours(read):
    header = "time," + ",".join(f"S{number}" for number in range(1, 25))
    assert len(read(table(header, [(hour, *A) for hour in DAY])).totals) == 24


def test_the_date_may_be_given_once_in_the_header_or_the_name(read):
    labels = ";".join(f"{hour}:00" for hour in range(24))
    assert read(table(f"Name / Date: 2024_05_13;{labels}", [("Loop", *A)], ";")).times == DAY
    assert read(table(f"Name;{labels}", [("Loop", *A)], ";"), "loops_20240513.csv").times == DAY


@pytest.mark.parametrize(
    ("header", "marks", "category"),
    [("FSEN;HOR", ("1-", "1="), "all"), ("félnap;G", ("de", "du"), "all"), ("direction;", ("N", "N"), "N")],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_row_may_hold_half_a_day(read, header, marks, category, order):
    day = [count // 20 if hour < 6 else 200 + count for hour, count in enumerate(A)]
    mark, stem = header.split(";")
    rows = [("13/05/2024", "ES01", marks[0], *day[:12]), ("13/05/2024", "ES01", marks[1], *day[12:])]
    result = read(table(f"FDIA;Site;{mark};" + ";".join(f"{stem}{hour}" for hour in range(1, 13)), rows[::order], ";"))
    assert result.rows == [("ES01", category, *pair) for pair in zip(DAY, day, strict=True)]


def test_two_directions_of_one_morning_are_not_the_halves_of_a_day(read):
    morning = [count // 20 if hour < 6 else 200 + count for hour, count in enumerate(A[:12])]
    rows = [("2024-05-13", way, *morning) for way in ("ki", "be")]
    assert "half a day" in read.refusal(table("date,irány," + ",".join(f"H{hour}" for hour in range(12)), rows))


@pytest.mark.parametrize("groups", [",Quay,,Park,", ",Quay,Quay,Park,Park"])
def test_two_rows_of_names_are_read_together(read, groups):
    totals = read(groups + "\n" + columns("Time,In,Out,In,Out", DAY, A, B, C, A)).totals
    assert totals[("Park In", "all")] == sum(C)
    assert len(totals) == 4


def test_titles_units_filler_and_footers_are_not_data(read):
    body = columns("time,count", DAY, A).split("\n", 1)
    text = f"Report\nSite ID:,0042\nExported,2024-06-01\n\n{body[0]}\n,veh/h\n{body[1]},\nTotal,{sum(A)}\n* estimated\n"
    result = read(text)
    assert result.totals == {("0042", "all"): sum(A)}
    assert "'Total'" in result.report


def test_merged_cells_are_filled_down(read):
    rows = [("" if m.hour else "Quay", "" if m.hour else m.date(), f"{m:%H:%M}", 5) for m in moments(48)]
    assert read(table("station,date,time,count", rows)).rows == [("Quay", "all", hour, 5) for hour in hours(48)]


def test_a_second_table_with_other_columns_is_refused(read):
    first, second = columns("time,Quay,Park", DAY, A, B), hours(24, "2024-05-14T00:00")
    assert len(read(first + columns("time,Quay,Park", second, A, B)).rows) == 96
    assert "line 26: another table" in read.refusal(first + columns("time,Park,Quay", second, B, A))


def test_an_unknown_column_that_tells_rows_apart_is_a_category(read):
    rows = [("S", way, *pair) for way, values in (("ki", A), ("be", B)) for pair in zip(DAY, values, strict=True)]
    text = table("station,irány,time,count", rows)
    assert read(text).totals == {("S", "ki"): sum(A), ("S", "be"): sum(B)}
    assert read(text, category_columns="irány").totals == {("S", "ki"): sum(A), ("S", "be"): sum(B)}


def test_two_unknown_columns_of_numbers_are_asked_about(read):
    text = columns("station,time,q,k", "S", DAY, A, B)
    assert "--count-columns" in read.refusal(text)
    assert read(text, count_columns="4").counts == B
    assert "did you mean 'time'" in read.refusal(text, time_columns="tmie")


def volume_record(year, volumes):
    return f"3112U00005031{year}05132" + "".join(f"{volume:>5}" for volume in volumes) + "0\n"


@pytest.mark.parametrize(
    "text",
    [
        volume_record("24", [*A[:-1], ""]),
        volume_record("2024", [f"{a:05}" for a in A[:-1]] + ["-1"]) + "S11 a station record\n",
        "3|11|2U|000050|3|1|2024|5|13|2|" + "|".join(map(str, A[:-1])) + "||0\n",
        table(
            "Record_Type|State_Code|F_System|Station_Id|Travel_Dir|Travel_Lane|Year_Record|Month_Record|Day_Record|"
            "Day_of_Week|Restrictions|Time_Increment|" + "|".join(f"Hour_{hour:02}" for hour in range(24)),
            [("V", 11, "2U", "000050", 3, 1, 2024, 5, 13, 2, "", "", *A[:-1], "")],
            "|",
        ),
    ],
)
def test_fhwa_volume_records(read, text):
    assert read(text).rows == [("000050", "3/1", hour, a) for hour, a in zip(DAY[:-1], A, strict=False)]


def test_numbered_intervals_may_be_out_of_order(read):
    order = sorted(range(96), key=str)
    text = table(
        "date," + ",".join(f"V{quarter}" for quarter in order),
        [("2024-05-13", *(A[quarter // 4] for quarter in order))],
    )
    assert read(text, file_values="counts").counts == [4 * a for a in A]

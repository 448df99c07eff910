"""Marks, stations, flows, covariates and days off, as people type them and as spreadsheets save them."""

import io
import re

import pytest
import xlsxwriter

from countstream.streamer.contract.errors import InputError
from countstream.streamer.offline.comparison import read_flows
from countstream.streamer.offline.covariates import Covariates
from countstream.streamer.replay.marks import read_marks
from countstream.streamer.settings import Settings
from countstream.streamer.settings.days_off_file import read_days_off
from countstream.streamer.settings.stations_file import read_stations

MAY_2 = 1_714_608_000  # 2024-05-02T00:00Z


def marks(path, settings):
    found = read_marks(path, settings.load_stations(), settings.date_order).marks
    return [(mark.station, (mark.start - MAY_2) // 3600, (mark.end - MAY_2) // 3600, mark.note) for mark in found]


def covariates(path, settings):
    found = Covariates.read(path, settings)
    return found.clock, (found.keys - MAY_2).tolist(), {name: values.tolist() for name, values in found.values.items()}


# Each kind has its reader, a plain table, and what that table says.
KINDS = {
    "marks": (
        marks,
        "station,mark,start,end,note\n007,faulty,2024-05-02 06:00,2024-05-14 00:00,Brücke\n",
        [("007", 6, 288, "Brücke")],
    ),
    "stations": (
        lambda path, _: {key: (each.name, each.latitude) for key, each in read_stations(path).items()},
        "station,name,latitude\n007,Brücke,47.5\n",
        {"007": ("Brücke", 47.5)},
    ),
    "flows": (
        read_flows,
        "station,hours,flow,note\n007,7-9,1840.5,new\n",
        [("007", None, (7, 2), 1840.5, None)],
    ),
    "covariates": (
        covariates,
        "time,rain,remarks\n2024-05-02 06:00,0.5,wet\n2024-05-14 00:00,-12.25,\n",
        ("local", [6 * 3600, 288 * 3600], {"rain": [0.5, -12.25]}),
    ),
    "days off": (
        lambda path, _: read_days_off(path),
        "date,name,until\n2024-05-02,Fête,2024-05-14\n",
        [(range(19845, 19858), "Fête", None)],
    ),
}


def dated(text, form):
    return re.sub(r"(\d{4})-(\d\d)-(\d\d)", form, text)


def continental(text):
    return dated(text.replace(",", ";").replace(".", ","), r"\3.\2.\1")


def workbook(text):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.add_worksheet("About").write(0, 0, "Kept by the roads office")
        sheet = book.add_worksheet()
        for row, line in enumerate(text.splitlines(), start=2):
            sheet.write_row(row, 0, line.split(","))
    return content.getvalue()


FORMS = {
    "plain": str.encode,
    "a title and a footer": lambda text: f"Our list, May\nDate:,today\n\n{text}\nSource: the city\n".encode(),
    "a continental spreadsheet": lambda text: f"sep=;\r\n{continental(text)};;\r\n".encode("cp1252"),
    "American dates": lambda text: dated(text.replace(" 00:00", ""), r"\2/\3/\1").replace(",", "\t").encode("utf-16"),
    "comments": lambda text: f"# Ours\n{text}# That is all\n".encode(),
    "xlsx": workbook,
}


@pytest.fixture
def load(tmp_path):
    def load(reader, content, **settings):
        (tmp_path / "typed").write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(tmp_path / "typed", Settings(timezone="UTC", **settings))

    return load


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_table_may_be_saved_in_every_form(load, kind, form):
    reader, text, meaning = KINDS[kind]
    assert load(reader, FORMS[form](text)) == meaning


def test_the_order_of_the_counts_dates_applies_only_where_a_table_leaves_its_own_open(load):
    text = "station,mark,start,end\n007,faulty,02/05/2024 6:00 AM,02/05/2024 9:00 PM\n"
    with pytest.raises(InputError, match=r"line 2: dates such as '02/05/2024' .* give --date-order dmy"):
        load(marks, text)
    assert load(marks, text, date_order="dmy")[0][1:3] == (6, 21)
    assert load(marks, text.replace("/", "."), date_order="mdy")[0][1:3] == (6, 21)


def test_a_mark_keeps_its_offset_and_a_note_of_several_lines(load):
    text = 'station,mark,start,end,note\n007,faulty,2 May 2024 08:00 +02:00,2.5.2024 24:00,"cut, torn,\nmended"\n'
    assert load(marks, text) == [("007", 6, 24, "cut, torn,\nmended")]


def test_marks_with_dates_alone_are_refused(load):
    with pytest.raises(InputError, match=r"line 2: start '02\.05\.2024' is not a time"):
        load(marks, "station,mark,start,end\n007,faulty,02.05.2024,03.05.2024\n")


def test_a_point_before_three_digits_is_asked_about_unless_commas_separate_the_cells(load):
    assert load(read_flows, "station,flow\n007,17.300\n")[0].flow == 17.3
    with pytest.raises(InputError, match="--decimal-mark"):
        load(read_flows, "station;flow\n007;17.300\n")
    assert load(read_flows, "station;flow\n007;17.300\n", decimal_mark="comma")[0].flow == 17300


def test_a_spreadsheets_total_of_the_flows_is_no_flow(load):
    assert len(load(read_flows, "station,flow\n007,5\n008,6\nTotal,11\n")) == 2
    assert len(load(read_flows, "station,flow\n007,5\n008,6\nQuay Total,12\n")) == 3


def test_a_station_may_start_with_a_hash_sign_but_a_day_off_may_not(load):
    assert load(read_flows, "station,flow\n#A,5\n")[0].station == "#A"
    assert len(load(KINDS["days off"][0], "#2024-05-01,May Day\n2024-05-02,Fair\n")) == 1


def test_a_row_that_lacks_its_cells_is_not_taken_for_a_footer(load):
    with pytest.raises(InputError, match="line 3: flow must be a number"):
        load(read_flows, "station,flow\n007,5\nOld Bridge\n")

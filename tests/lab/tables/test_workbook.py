"""What only a workbook can do to a table."""

import datetime
import re
import sys
import zipfile

import openpyxl
import pytest

from permsdask import TableWarning, read_table
from permsdask.lab.fit import spreadsheet
from tests.problems import LARVAE, assert_same_table

ROWS = [["Dose", "Dead", "Total"], [1, 1, 12], [2, 3, 12], [4, 5, 12], [8, 8, 12], [16, 10, 12]]


@pytest.fixture
def save(tmp_path):
    def save(edit=lambda sheet: None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in (sheets or {"Data": ROWS}).items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        edit(sheet)
        book.save(tmp_path / "assay.xlsx")
        return tmp_path / "assay.xlsx"

    return save


def test_titles_offsets_text_numbers_and_a_sheet_of_notes(save):
    rows = [["Larval assay"], [], *([None, str(row[0]), *row[1:]] for row in ROWS)]
    assert_same_table(read_table(save(Notes=[["Counted at 24 h"]], Data=rows)), LARVAE)


def test_two_sheets_of_data_need_a_choice(save):
    path = save(First=ROWS[:3], Second=ROWS)
    with pytest.raises(ValueError, match=r"2 sheets.*sheet='First'"):
        read_table(path)
    assert_same_table(read_table(path, sheet="second"), LARVAE)


def test_cells_shown_as_percentages_are_shares(save):
    def as_shares(sheet):
        for (cell,) in sheet["B2:B6"]:
            cell.value, cell.number_format = cell.value / 12, "0%"

    assert_same_table(read_table(save(as_shares)), LARVAE)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (datetime.date(2024, 2, 1), "date or time"),
        ("=A2*2", "formula '=A2\\*2' but not its value"),
        ("#DIV/0!", "'#DIV/0!' in 'Dose' is not a number"),
        (None, "it has no 'Dose'"),
    ],
)
def test_a_spoilt_cell_is_named(save, value, message):
    with pytest.raises(ValueError, match=f"sheet 'Data', row 3: .*{message}"):
        read_table(save(lambda sheet: sheet.__setitem__("A3", value)))


@pytest.mark.parametrize(
    ("style", "scale"),
    [("0.0_%", 1), ("0*%", 1), ("0.0;-0.0%", 1), ('0"%"', 1), ("[$%-409]0", 1), ("0%_);(0%)", 100)],
)
def test_only_a_true_percent_sign_scales_a_number(save, style, scale):
    def formatted(sheet):
        for (cell,) in sheet["A2:A6"]:
            cell.number_format = style

    assert read_table(save(formatted)).t.tolist() == (scale * LARVAE.t).tolist()


@pytest.mark.filterwarnings("error::permsdask.TableWarning")
def test_a_merged_cell_fills_its_range(save):
    rows = [["Assay 7"], ["Salt", "Dose", None, "Dead", "Total"], [None, "mg"]]
    rows += [["NaCl", 1, None, 1, 9], [None, None, None, 2], [None, 2, None, 5]]
    rows += [["KCl", 1, None, 0, 8], [None, 2, None, 3]]
    ranges = "A1:E1 A2:A3 B2:C2 D2:D3 E2:E3 A4:A6 B4:C5 E4:E6 A7:A8 E7:E8"
    path = save(lambda sheet: [sheet.merge_cells(one) for one in ranges.split()], Data=rows)
    data = read_table(path, by="Salt")
    assert data.strata.tolist() == ["NaCl"] * 3 + ["KCl"] * 2
    assert (data.t.tolist(), data.trials.tolist()) == ([1, 1, 2, 1, 2], [9, 9, 9, 8, 8])
    assert data.columns["successes"] == "Dead"


def test_merged_deaths_are_not_counted_twice(save):
    with pytest.raises(ValueError, match=r"row 3: its 'Dead' is merged.*count twice"):
        read_table(save(lambda sheet: sheet.merge_cells("B2:B3")))


@pytest.mark.filterwarnings("error::permsdask.TableWarning")
def test_hidden_rows_are_read_with_a_note(save):
    path = save(lambda sheet: setattr(sheet.row_dimensions[4], "hidden", True))
    with pytest.warns(TableWarning, match=r"hidden.*row 4.*skip_lines=\[4\].*keep_lines=\[4\]"):
        assert_same_table(read_table(path), LARVAE)
    assert (read_table(path, skip_lines=[4]).n, read_table(path, keep_lines=[4]).n) == (48, 60)


def patched(path, old, new):
    """As other programs write what openpyxl cannot."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, re.sub(old, new, part))
    return path


NO_RESULT = r"</f><v ?/>|</f><v></v>"


@pytest.mark.parametrize("cells", [["B4"], ["B2", "B3", "B4", "B5", "B6"], ["A4"], ["C4"]])
def test_a_formula_that_was_never_calculated_is_not_0(save, cells):
    def write_formulas(sheet):
        for cell in cells:
            sheet[cell] = "=2+3"

    path = patched(save(write_formulas), NO_RESULT, "</f><v>0</v>")
    with pytest.raises(
        ValueError, match=rf"row {cells[0][1]}: .*formula '=2\+3' but not its value"
    ):
        read_table(path)


def test_a_formula_whose_result_is_0_is_read(save):
    rows = [ROWS[0], [1, "=1-1", 12], [2, "=1+2", 12]]
    path = patched(save(Data=rows), f"1-1(?:{NO_RESULT})", "1-1</f><v>0</v>")
    path = patched(path, NO_RESULT, "</f><v>3</v>")
    assert read_table(path).successes.tolist() == [0, 3]
    path = patched(save(Data=[*rows[:2], ROWS[2]]), NO_RESULT, "</f><v>0</v>")
    assert read_table(patched(path, ' fullCalcOnLoad="1"', "")).successes.tolist() == [0, 3]


def test_uncalculated_formulas_matter_only_in_a_column_that_is_used(save):
    rows = [[*ROWS[0], "Strain"], *([*row, "=Z1"] for row in ROWS[1:])]
    path = patched(save(Data=rows), NO_RESULT, "</f><v>0</v>")
    assert_same_table(read_table(path), LARVAE)
    with pytest.raises(ValueError, match="row 2: 'Strain' holds the formula"):
        read_table(path, by="Strain")


def test_an_uncalculated_third_outcome_is_not_silently_lost(save):
    rows = [["Dose", "Dead", "Alive", "Moribund"], [1, 1, 8, "=10-B2-C2"], [2, 4, 3, "=10-B3-C3"]]
    path = patched(save(Data=rows), NO_RESULT, "</f><v>0</v>")
    with pytest.raises(ValueError, match="row 2: 'Moribund' holds the formula"):
        read_table(path)
    assert read_table(path, trials=10, successes="Dead").n == 20


def test_a_carriage_return_is_a_space(save):
    rows = [["Dose_x000D_\n(mg)", "Dead", "Total", "Strain"]]
    rows += [[*row, "lab" + "_x000D_" * (row[0] < 4)] for row in ROWS[1:]]
    data = read_table(save(Data=rows), by="Strain")
    assert (set(data.strata), data.columns["level"]) == ({"lab"}, "Dose (mg)")


def test_strict_open_xml_is_named(save):
    usual = "schemas.openxmlformats.org/spreadsheetml/2006"
    with pytest.raises(ValueError, match="Strict Open XML"):
        read_table(patched(save(), usual, "purl.oclc.org/ooxml/spreadsheetml"))


def test_a_very_hidden_sheet_is_read_only_by_name(save):
    path = save(lambda sheet: setattr(sheet, "sheet_state", "veryHidden"), Data=ROWS, Old=ROWS[:3])
    assert_same_table(read_table(path), LARVAE)
    assert read_table(path, sheet="Old").n == 24


def test_a_label_that_xml_forbids_is_written_so_that_the_file_opens(tmp_path):
    spreadsheet.write(tmp_path / "fit.xlsx", [{"group": "a\uffff\ufffeb"}])
    assert openpyxl.load_workbook(tmp_path / "fit.xlsx").active["A2"].value == r"a\uffff\ufffeb"


def test_a_cut_workbook_is_refused(save):
    path = save()
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match="not a readable xlsx"):
        read_table(path)


def test_the_size_limit_applies_unpacked(save):
    path = save()
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/padding.xml", bytes(100_000_000))
    with pytest.raises(ValueError, match="unpacked, is over the limit"):
        read_table(path)


def test_without_the_extra_it_says_what_to_install(save, monkeypatch):
    path = save()
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"permsdask\[excel\]"):
        read_table(path)

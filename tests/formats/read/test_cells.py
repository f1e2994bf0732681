"""Cells that say more than their value: a percent format, a line break, a unit of energy."""

import io
import zipfile

import pytest
import xlwt

from labd import InputError
from labd.formats.spectra import read_response
from tests.formats.samples import ANGLES, ISC, a_r_of, analyzed, true_iam

HEADERS = ["Angle (deg)", "IAM", "U (%)"]
ROWS = [(angle, true_iam(angle), 0.033 * angle / 80) for angle in ANGLES]


def ods():
    def cell(kind, value):
        attributes = f'office:value="{value}" office:value-type="{kind}"'
        return f"<table:table-cell {attributes}><text:p>0 %</text:p></table:table-cell>"

    head = "".join(
        f'<table:table-cell office:value-type="string"><text:p>{each}</text:p></table:table-cell>'
        for each in HEADERS
    )
    rows = [head, *("".join(map(cell, ("float", "float", "percentage"), row)) for row in ROWS)]
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:spreadsheet><table:table table:name="A">{table}</table:table></office:spreadsheet>',
        )
    return file.getvalue()


def xls():
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("A")
    for line, row in enumerate([HEADERS, *ROWS]):
        for place, value in enumerate(row):
            sheet.write(line, place, value, xlwt.easyxf(num_format_str="0.00%" if place == 2 else "General"))
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("write", [ods, xls])
def test_an_uncertainty_in_percent_format_has_the_size_that_the_sheet_shows(write):
    curve = analyzed(write(), "book")["analysis_results"]["iam_curve"]
    assert next(point["uncertainty"] for point in curve if point["angle"] == 80) == pytest.approx(0.033)


def test_a_remark_may_have_two_lines_but_a_quotation_may_not_swallow_a_row():
    rows = [
        "Remark,Angle (deg),Isc (A)",
        *(f",{angle},{isc}" for angle, isc in zip(ANGLES, ISC, strict=True)),
    ]

    def with_remarks(*remarks):
        return "\n".join(
            remark + row for remark, row in zip(["", "", *remarks, *[""] * 20], rows, strict=False)
        )

    document = analyzed(with_remarks('"lamp flickered\nread again"'))
    assert a_r_of(document) == pytest.approx(0.16, abs=1e-4) and len(document["measurements"]) == len(ANGLES)
    for remarks in (['"open'], ['"open', 'closed"']):
        with pytest.raises(InputError, match="opened in row 3 is not closed"):
            analyzed(with_remarks(*remarks))


def test_a_band_gap_in_a_header_does_not_hide_its_column(tmp_path):
    path = tmp_path / "eqe.csv"
    rows = [f"{nm},{1239.84 / nm:.2f},{0.9 * (nm < 750)},{0.9 * (nm > 750)}" for nm in range(400, 1101, 100)]
    path.write_text("\n".join(["Wavelength (nm),Energy (eV),EQE top (1.68 eV),EQE bottom", *rows]))
    with pytest.raises(InputError, match=r"wavelength: 3 'EQE top \(1.68 eV\)', 4 'EQE bottom'. Choose one"):
        read_response(path)
    assert read_response(path, column="3").at([400, 700, 800]) == pytest.approx([4 / 7, 1, 0])

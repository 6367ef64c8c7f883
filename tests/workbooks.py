"""Write the same small workbook in each format.

A cell is a value, or a pair of a value and its number format. `hidden` holds row numbers and names
of sheets, and `merged` areas such as "A2:A4". Both apply to every sheet.
"""

import re
import struct
import zipfile
from datetime import datetime
from xml.sax.saxutils import escape

import openpyxl
import xlwt
from openpyxl.utils import range_boundaries

ERROR = "#DIV/0!"


def workbook(path, hidden=(), merged=(), **sheets):
    paired = {
        name: [[c if isinstance(c, tuple) else (c, "General") for c in row] for row in rows]
        for name, rows in sheets.items()
    }
    areas = [(r - 1, s - 1, c - 1, d - 1) for c, r, d, s in map(range_boundaries, merged)]
    writers = {".xls": write_xls, ".xlsb": write_xlsb, ".ods": write_ods}
    writers.get(path.suffix, write_xlsx)(path, paired, hidden, areas)
    return path


def write_parts(path, parts):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def edit_part(path, part, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[part], changes = re.subn(pattern, replacement, parts[part])
    assert changes
    write_parts(path, parts)


def write_xlsx(path, sheets, hidden, areas):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "veryHidden" if name in hidden else "visible"
        for i, row in enumerate(rows, 1):
            sheet.row_dimensions[i].hidden = i in hidden
            for j, (value, number_format) in enumerate(row, 1):
                sheet.cell(i, j, value).number_format = number_format
        for top, bottom, left, right in areas:
            sheet.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(path)


def write_xls(path, sheets, hidden, areas):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        sheet.visibility = int(name in hidden)
        for area in areas:
            sheet.merge(*area)
        for i, row in enumerate(rows):
            sheet.row(i).hidden = i + 1 in hidden
            for j, (value, number_format) in enumerate(row):
                if value == ERROR:
                    sheet.row(i).set_cell_error(j, value)
                else:
                    sheet.write(i, j, value, xlwt.easyxf(num_format_str=number_format))
    book.save(path)


def record(kind, layout="", *values, texts=()):
    data = struct.pack(f"<{layout}", *values)
    data += b"".join(struct.pack("<I", len(text)) + text.encode("utf-16-le") for text in texts)
    head = ([n] if n < 128 else [n % 128 + 128, n // 128] for n in (kind, len(data)))
    return b"".join(map(bytes, head)) + data


def xlsb_cell(column, value, style):
    if value == ERROR:
        return record(3, "IIB", column, style, 7)
    if isinstance(value, bool):
        return record(4, "IIB", column, style, value)
    if isinstance(value, str):
        return record(6, "II", column, style, texts=[value])
    if isinstance(value, datetime):
        value = (value - datetime(1899, 12, 30)).days
    return (
        record(1, "II", column, style) if value is None else record(5, "IId", column, style, value)
    )


def links(*entries):
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    body = "".join(
        f'<Relationship Id="rId{i}" Type="{kinds}/{kind}" Target="{target}"/>'
        for i, (kind, target) in enumerate(entries)
    )
    space = "http://schemas.openxmlformats.org/package/2006/relationships"
    return f'<Relationships xmlns="{space}">{body}</Relationships>'


def write_xlsb(path, sheets, hidden, areas):
    """No library that the tests have writes this format, so we follow [MS-XLSB] by hand."""
    formats = sorted({f for rows in sheets.values() for row in rows for _, f in row})
    book = record(131) + record(153, "II", 0, 0, texts=[""]) + record(143)
    parts, targets = {}, []
    for n, (name, rows) in enumerate(sheets.items()):
        book += record(156, "II", name in hidden, n + 1, texts=[f"rId{n}", name])
        sheet = record(129) + record(148, "4I", 0, 0, 0, 0) + record(145)
        for i, row in enumerate(rows):
            sheet += record(0, "IIHHBI", i, 0, 300, (i + 1 in hidden) << 12, 0, 0)
            sheet += b"".join(xlsb_cell(j, v, formats.index(f)) for j, (v, f) in enumerate(row))
        sheet += record(146) + record(177, "I", len(areas))
        sheet += b"".join(record(176, "4I", *area) for area in areas) + record(178) + record(130)
        targets.append(("worksheet", f"worksheets/sheet{n}.bin"))
        parts[f"xl/{targets[-1][1]}"] = sheet
    own = list(enumerate(formats, 164))
    styles = record(278) + record(615, "I", len(own))
    styles += b"".join(record(44, "H", n, texts=[f]) for n, f in own) + record(616)
    styles += record(626, "I", 1) + record(47, "HH12x", 0xFFFF, 0) + record(627)
    styles += record(617, "I", len(own)) + b"".join(record(47, "HH12x", 0, n) for n, _ in own)
    parts["xl/styles.bin"] = styles + record(618) + record(279)
    parts["xl/workbook.bin"] = book + record(144) + record(157, "26x") + record(132)
    parts["xl/_rels/workbook.bin.rels"] = links(*targets, ("styles", "styles.bin"))
    parts["_rels/.rels"] = links(("officeDocument", "xl/workbook.bin"))
    write_parts(path, parts)


def ods_cell(value, number_format):
    """The attributes and the displayed text of a cell, as LibreOffice writes them."""
    if value == ERROR:
        return 'table:formula="of:=1/0" office:value-type="string" office:string-value=""', value
    if isinstance(value, bool):
        return f'office:value-type="boolean" office:boolean-value="{str(value).lower()}"', value
    if isinstance(value, datetime):
        return f'office:value-type="date" office:date-value="{value.date()}"', value
    if value is None or isinstance(value, str):
        return 'office:value-type="string"' if value else "", escape(value or "")
    if number_format == "0%":
        return f'office:value-type="percentage" office:value="{value}"', f"{value:.0%}"
    text = "".join(re.findall(r'"([^"]*)"', number_format)) or "%" * ("%" in number_format)
    shown = f"{value:02}" if number_format == "00" else f"{value}{text}"
    return f'office:value-type="float" office:value="{value}"', shown


def write_ods(path, sheets, hidden, areas):
    spans = {(top, left): bottom - top + 1 for top, bottom, left, _ in areas}
    body = '<style:style style:name="unseen">'
    body += '<style:table-properties table:display="false"/></style:style>'
    for name, rows in sheets.items():
        body += (
            f'<table:table table:name="{name}" table:style-name="{"unseen" * (name in hidden)}">'
        )
        for i, row in enumerate(rows):
            state = "filter" if i + 1 in hidden else "visible"
            body += f'<table:table-row table:visibility="{state}">'
            for j, cell in enumerate(row):
                about, shown = ods_cell(*cell)
                about += f' table:number-rows-spanned="{spans.get((i, j), 1)}"'
                body += f"<table:table-cell {about}><text:p>{shown}</text:p></table:table-cell>"
            body += '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
        body += '<table:table-row table:number-rows-repeated="1048000"/></table:table>'
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "style")
    )
    parts = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}
    parts["META-INF/manifest.xml"] = "<manifest/>"
    parts["content.xml"] = f"<office:document-content {spaces}>{body}</office:document-content>"
    write_parts(path, parts)

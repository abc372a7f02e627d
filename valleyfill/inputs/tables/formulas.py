"""A workbook's formulas that have no value, which its reader would give as blank cells."""

import io
import re
import zipfile

from valleyfill.inputs.tables.table import UNCALCULATED

_TEXT = UNCALCULATED.encode()
_CELL = rb"<((?:\w+:)?)c\b([^<>]*)>\s*<\1f\b[^<>]*(?:/>|>[^<]*</\1f>)\s*"
_EMPTY = re.compile(_CELL + rb"(<\1v\s*/>|<\1v></\1v>)?\s*</\1c>")
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_ERROR = re.compile(rb"""(<(?:\w+:)?c\b[^<>]*\st=["'])e\b""")
_OPEN_CELL = re.compile(rb"<table:table-cell\s[^<>]*table:formula=[^<>]*>")
_OPEN_VALUE = re.compile(rb'\soffice:(value-type|value|string-value)="[^"]*"')


def with_errors_as_text(data: bytes) -> bytes | None:
    """The workbook with such cells saying `#REF!` and the like; None if its format is binary."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as book, zipfile.ZipFile(copy, "w") as shown:
        if "xl/workbook.bin" in book.namelist():
            return None
        for name in dict.fromkeys(book.namelist()):
            xml = book.read(name)
            if "worksheets/" in name:
                xml = _ERROR.sub(rb"\1str", _EMPTY.sub(_excel_cell, xml))
            elif name == "content.xml":
                xml = _OPEN_CELL.sub(_open_cell, xml)
            shown.writestr(name, xml)
    return copy.getvalue()


def _excel_cell(cell: re.Match[bytes]) -> bytes:
    prefix, attributes, value = cell.groups()
    if value and _TYPE.findall(attributes) == [b"str"]:  # calculated, and its result is ""
        return cell[0]
    parts = (prefix, _TYPE.sub(b"", attributes), prefix, _TEXT, prefix, prefix)
    return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % parts


def _open_cell(cell: re.Match[bytes]) -> bytes:
    """An OpenDocument cell without a value of its own is read by the text that it shows."""
    name, tag = b"<table:table-cell", cell[0]
    if b'calcext:value-type="error"' in tag:
        return _OPEN_VALUE.sub(b"", tag).replace(name, name + b' office:value-type="string"')
    if b"value-type=" not in tag and tag.endswith(b"/>"):
        return tag.replace(name, name + b' office:string-value="%b"' % _TEXT)
    return tag

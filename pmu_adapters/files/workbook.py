"""A script that writes a workbook's sheets as tab-separated text: `workbook.py FILE FOLDER SHEET`.

It runs as a process of its own because calamine holds a sheet as one dense block and aborts if that does not fit in
memory, which a single stray cell in a far corner can bring about. It prints what it wrote as JSON.
"""

import csv
import json
import sys
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

MAX_CELLS = 20_000_000  # in all its sheets
MAX_MEMORY_BYTES = 3 << 30


def write_sheets(path: Path, folder: Path, wanted: str) -> dict[str, object]:
    """The sheet that is wanted, or else each visible one that holds numbers."""
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)  # by its content, whatever it is called
    written, cells = {}, 0
    for number, about in enumerate(book.sheets_metadata):
        is_shown = about.visible == SheetVisibleEnum.Visible and about.typ == SheetTypeEnum.WorkSheet
        if about.name == wanted if wanted else is_shown:
            sheet = book.get_sheet_by_index(number)
            if (cells := cells + sheet.height * sheet.width) > MAX_CELLS:
                return {"error": f"it has more than the limit of {MAX_CELLS:,} cells; save the sheet as CSV"}
            if sheet.height and _write(sheet, folder / f"{number}.tsv"):
                written[f"{number}.tsv"] = about.name
    return {"names": book.sheet_names, "written": written}


def _write(sheet: CalamineSheet, path: Path) -> bool:
    """Whether any row has two cells that begin as numbers do. Line numbers are the sheet's row numbers."""
    has_numbers = False
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t")
        for row in sheet.iter_rows():
            texts = [_text(cell) for cell in row]
            has_numbers = has_numbers or sum(text.lstrip("-")[:1].isdecimal() for text in texts) > 1
            writer.writerow(texts)
    return has_numbers


def _text(cell: object) -> str:
    match cell:
        case float() if cell.is_integer():
            return f"{cell:.0f}"
        case timedelta():
            return str(cell.total_seconds()) if cell.days else (datetime.min + cell).time().isoformat()
        case date() | time():
            return cell.isoformat()
    return " ".join(str(cell).split())


def _limit_memory() -> None:
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):  # a lower limit is already in force, or the system has none
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))


if __name__ == "__main__":
    _limit_memory()
    try:
        print(json.dumps(write_sheets(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3])))
    except CalamineError as error:
        print(json.dumps({"error": str(error)}))

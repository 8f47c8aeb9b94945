"""Reading a live workbook, and changing it as a reviewer would."""

import re
import zipfile

import numpy as np
from python_calamine import CalamineWorkbook


def written(results, folder):
    results.write_report(folder / "live.xlsx", live=True)
    return folder / "live.xlsx"


def sheets(path):
    book = CalamineWorkbook.from_path(str(path))
    return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}


def rows(path, sheet):
    return {row[0]: row[1:] for row in sheets(path)[sheet]}


def outcomes(path, arms):
    found = rows(path, "Results")
    return np.array([found[name][:arms] for name in ("Cost", "QALYs", "Life-years")]).T


def recalculate(libreoffice, path, changes, cells=None):
    """With other inputs, and with no stored value to lean on.

    ``changes`` are by a label on the sheet of inputs, or its beginning, and ``cells`` by sheet and address.
    """
    found = sheets(path)
    labels = [row[0] for row in found["Inputs"]]
    cells = dict(cells or {})
    for label, value in changes.items():
        whole = label if label in labels else next(its for its in labels if its.startswith(label))
        cells["Inputs", f"B{labels.index(whole) + 1}"] = value
    parts = {sheet: f"xl/worksheets/sheet{number}.xml" for number, sheet in enumerate(found, 1)}
    changed = path.parent / "in" / "changed.xlsx"
    changed.parent.mkdir(exist_ok=True)
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(changed, "w") as target:
        for name in source.namelist():
            text = re.sub(r"</f><v>[^<]*</v>", "</f>", source.read(name).decode())
            for (sheet, address), value in cells.items():
                if name == parts[sheet]:
                    text, count = re.subn(rf'(<c r="{address}"[^>]*>).*?</c>', rf"\1<v>{value}</v></c>", text)
                    assert count == 1
            target.writestr(name, text)
    return libreoffice(changed, "xlsx")

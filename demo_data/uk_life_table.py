"""Write the built-in UK life table from the Office for National Statistics' "National life tables: UK".

python demo_data/uk_life_table.py WORKBOOK.xlsx

Source: Office for National Statistics, licensed under the Open Government Licence v3.0.
"""

import sys
from pathlib import Path

from python_calamine import CalamineWorkbook

PERIOD = "2017-2019"
TARGET = Path(__file__).parents[1] / "npvcore" / "_data" / "life_tables" / "uk-2019.csv"


def main(workbook: str) -> None:
    rows = CalamineWorkbook.from_path(workbook).get_sheet_by_name(PERIOD).to_python()
    header = next(place for place, row in enumerate(rows) if "qx" in row)
    columns = [place for place, name in enumerate(rows[header]) if name == "qx"]
    sexes = [str(name).lower().removesuffix("s") for name in rows[header - 1] if name in ("Males", "Females")]
    lines = [
        f"{row[0]:.0f},{sex},{row[column]:.6f}\n"
        for sex, column in sorted(zip(sexes, columns, strict=True))
        for row in rows[header + 1 :]
        if isinstance(row[0], float)
    ]
    TARGET.write_text("".join(["age,sex,qx\n", *lines]), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1])

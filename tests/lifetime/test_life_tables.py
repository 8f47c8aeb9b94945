"""One invented life table in the layout of each publisher, and what is refused."""

import io
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from helpers import analyse, assert_same, lives, mentions, refusal, remedied, result

import npvcore
from npvcore._data.files.file import File
from npvcore._data.life_tables.files import LifeTables
from npvcore._errors import findings_of
from npvcore._settings.lifetime import Population

AGES = np.arange(101)
HAZARDS = {"female": 3e-5 * np.exp(0.092 * AGES), "male": 5e-5 * np.exp(0.091 * AGES)}
Q = {sex: -np.expm1(-hazard) for sex, hazard in HAZARDS.items()}
DEATHS = {sex: 3e5 * Q[sex] * np.exp(-np.cumsum(HAZARDS[sex])) for sex in Q}
BANDS = [0, 1, *range(5, 90, 5)]
PLAIN = pd.DataFrame([(age, sex, Q[sex][age]) for sex in Q for age in AGES], columns=["age", "sex", "qx"])
STAYS = lives(
    np.random.default_rng(0).exponential(30, 100), age=50 + np.arange(100) % 30, sex=["F", "M"] * 50
)


def read(*files, **keys):
    return LifeTables({file.name: file for file in files}).table(
        Population(life_table=[file.name for file in files], **keys)
    )


def text(name, rows, separator=","):
    return File(name, pd.DataFrame(rows).to_csv(index=False, header=False, sep=separator).encode())


def book(name, **sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as workbook:
        for title, rows in sheets.items():
            sheet = workbook.add_worksheet(title)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return File(name, buffer.getvalue())


def wide(figures):
    return [["Age", "Male", "Female"], *zip(AGES, figures["male"], figures["female"], strict=True)]


def ons(factor, is_recent, heading=""):
    def half(sex, age):
        return [HAZARDS[sex][age], factor * Q[sex][age], 1e5, 10, 50]

    names = ["mx", "qx", "lx", "dx", "ex"]
    if is_recent:
        headers = [[f"{heading}Males", *[""] * 6, f"{heading}Females"], ["age", *names, "", "age", *names]]
    else:
        headers = [["Age", "Males", *[""] * 5, "Females"], ["x", *names, "", *names]]
    rows = [[age, *half("male", age), "", *[age] * is_recent, *half("female", age)] for age in AGES]
    return [
        ["National Life Tables"],
        [],
        ["Period expectation of life", "", "Back to contents"],
        [],
        *headers,
        *rows,
    ]


def cdc(sex):
    rows = [[f"{age}–{age + 1}", Q[sex][age], 1e5, 3, 1e5, 1e6, 40] for age in AGES[:-1]]
    long = [
        "",
        "Probability of dying between ages x and x + 1",
        "Number surviving to age x",
        "Number dying",
        "Person-years",
        "Total",
        "Expectation of life at age x",
    ]
    last = ["100 and over", 1, 900, 900, 2000, 2000, 1 / HAZARDS[sex][-1]]
    title = [f"Table 2. Life table for {sex}s: United States, 2021"]
    return book(
        f"Table0{len(sex)}.xlsx",
        Table=[
            title,
            long,
            ["Age (years)", "qx", "lx", "dx", "Lx", "Tx", "ex"],
            *rows,
            last,
            ["SOURCE: NCHS."],
        ],
    )


def hmd(sex):
    lines = [
        f"Ruritania, Life tables (period 1x1), {sex.title()}s\tLast modified: 03 May 2024;  Methods "
        "Protocol: v6 (2017)",
        "",
    ]
    lines.append("  Year          Age         mx       qx    ax      lx      dx      Lx       Tx     ex")
    for year, factor in ((2021, 0.9), (2022, 1)):
        for age in AGES:
            label, q = (f"{age}+", 1) if age == 100 else (age, factor * Q[sex][age])
            lines.append(
                f"  {year}  {label:>11}  {HAZARDS[sex][age]:.12f}  {q:.12f}  0.50  100000  300  99000  "
                "8000000  80.00"
            )
    return File(f"{sex[0]}ltper_1x1.txt", "\n".join(lines).encode())


@pytest.mark.parametrize(
    "files",
    [
        lambda: [File("a.csv", PLAIN.sample(frac=1, random_state=0).to_csv(index=False).encode())],
        lambda: [
            File(
                "a.csv",
                PLAIN.replace({"female": "W", "male": "M"})
                .to_csv(index=False, sep=";", decimal=",")
                .encode("utf-16"),
            )
        ],
        lambda: [File("a.parquet", PLAIN.to_parquet())],
        lambda: [text("a.csv", [["Age", "Men", "Women"], *zip(AGES, Q["male"], Q["female"], strict=True)])],
        lambda: [
            text(
                "a.tsv",
                [["age", "qx_male", "qx_female"], *zip(AGES, Q["male"], Q["female"], strict=True)],
                "\t",
            )
        ],
        lambda: [
            book(
                "a.xlsx",
                Notes=[["qx"], ["is the chance"]],
                **{"2016-2018": ons(0.9, False), "2017-2019": ons(1, False)},
            )
        ],
        lambda: [book("a.xlsx", **{"2020-2022": ons(1, True), "2019-2021": ons(0.9, True)})],
        lambda: [book("a.xlsx", **{"2020-2022": ons(1, True, "National life tables, ")})],
        lambda: [text("a.csv", [["Age", "Men, Wales", "Women, Wales"], *wide(Q)[1:]])],
        lambda: [text("general_population.csv", [["Mortality rates"], *wide(Q)])],
        lambda: [text("a.csv", [["Central death rates"], *wide(HAZARDS)])],
        lambda: [text("GBR.Mx_1x1.csv", wide(HAZARDS))],
        lambda: [book("a.xlsx", **{"Deaths": wide(DEATHS), "Death rates": wide(HAZARDS)})],
        lambda: [
            text(
                "a.csv",
                [
                    ["", "Deaths", "", "Death rate", ""],
                    *(
                        [*counts, *rates[1:]]
                        for counts, rates in zip(wide(DEATHS), wide(HAZARDS), strict=True)
                    ),
                ],
            )
        ],
        lambda: [cdc("male"), cdc("female")],
        lambda: [hmd("female"), hmd("male")],
    ],
)
def test_single_years(files):
    table = read(*files())
    assert not table.warnings
    for sex, hazard in HAZARDS.items():
        assert table.hazards[sex] == pytest.approx(hazard, rel=1e-6)


def banded(sex):
    rates = [HAZARDS[sex][a:b].mean() for a, b in zip(BANDS, [*BANDS[1:], 90], strict=True)]
    chances = [*-np.expm1(-np.diff(BANDS) * rates[:-1]), 1]
    labels = [
        "&lt;1 year",
        *(f"{a}-{b - 1} years" for a, b in pairwise(BANDS[1:])),
        "85+ years",
    ]
    return labels, {
        "nMx - age-specific death rate between ages x and x+n": rates,
        "nqx - probability of dying between ages x and x+n": chances,
        "lx - number of people left alive at age x": [9e4] * len(BANDS),
    }


def who_wide():
    (labels, male), (_, female) = banded("male"), banded("female")
    rows = [
        [name, label, 0.5, male[name][n], female[name][n], 0.5, 0.4, 0.3]
        for name in male
        for n, label in enumerate(labels)
    ]
    return [
        ["", "", *[2019] * 3, *[2015] * 3],
        ["Indicator", "Age Group", *["Both sexes", "Male", "Female"] * 2],
        *rows,
    ]


def who_long(places=("Ruritania",)):
    rows = [
        [name, place, "Year", 2019, "Sex", sex.title(), "Age Group", label, band[n], round(band[n], 1)]
        for place in places
        for sex in Q
        for name, band in banded(sex)[1].items()
        for n, label in enumerate(banded(sex)[0])
    ]
    return [
        [
            "Indicator",
            "Location",
            "Period type",
            "Period",
            "Dim1 type",
            "Dim1",
            "Dim2 type",
            "Dim2",
            "FactValueNumeric",
            "Value",
        ],
        *rows,
    ]


def un():
    rows = [
        [
            "Ruritania",
            2023,
            sex.title(),
            banded(sex)[0][n].removesuffix(" years").replace("&lt;1 year", "0"),
            age,
            *(band[n] for band in banded(sex)[1].values()),
        ]
        for sex in Q
        for n, age in enumerate(BANDS)
    ]
    return [["Location", "Time", "Sex", "AgeGrp", "AgeGrpStart", "mx", "qx", "lx"], *rows]


@pytest.mark.parametrize("rows", [who_wide, who_long, un])
def test_bands_of_five_years(rows):
    table = read(text("a.csv", rows()))
    for sex in Q:
        assert table.hazards[sex] == pytest.approx(
            np.repeat(next(iter(banded(sex)[1].values())), np.diff([*BANDS, 90]))
        )
    assert mentions([finding.text for finding in table.warnings], "tells no ages apart past 85")


def test_a_period_and_a_place_are_chosen():
    assert mentions(read(hmd("male")).notes, "latest is used: 2022")
    assert read(hmd("male"), period=2021).hazards["male"][40] == pytest.approx(
        0.9 * HAZARDS["male"][40], rel=1e-3
    )
    both = text("a.csv", who_long(["Ruritania", "Elbonia"]))
    with pytest.raises(npvcore.InputError, match="Elbonia, Ruritania"):
        read(both)
    assert read(both, place="Elbonia").source == "a.csv, Elbonia, 2019"


def altered(column, ages, cell, table=PLAIN):
    """The plain table with other cells at some of the women's ages."""
    table = table.astype({column: object})
    chosen = (table.sex == "female") & table.age.isin(ages)
    table.loc[chosen, column] = table.loc[chosen, column].map(cell) if callable(cell) else cell
    return File("a.csv", table.to_csv(index=False).encode())


def refused(*files, **keys):
    with pytest.raises(npvcore.InputError) as caught:
        read(*files, **keys)
    return caught.value


@pytest.mark.parametrize(
    ("per", "digits", "spelled"),
    [
        *((100_000, 0, lambda n, gap=gap: f"{n:,.0f}".replace(",", gap)) for gap in ",. \u00a0\u202f\u2009'"),
        (100_000, 1, "{:,.1f}".format),
        (100_000, 3, lambda n: f"{n:.3f}".replace(".", ",")),
        (1000, 3, lambda n: f"{n:.3f}".replace(".", ",")),
        (1000, 3, "{:.3f}".format),
        *((1000, 3, f"{{:.3f}}{mark}".format) for mark in ("*", " †", "¹", " (a)", "[2]", " p", "ᵉ", " ‰")),
    ],
)
@pytest.mark.parametrize("youngest", [0, 65])
def test_figures_as_they_are_printed(per, digits, spelled, youngest):
    printed = PLAIN[PLAIN.age >= youngest].assign(qx=lambda table: (per * table.qx).round(digits))
    file = File("a.csv", printed.assign(qx=printed.qx.map(spelled)).to_csv(index=False).encode())
    table = read(file, rates_per=per)
    assert table.hazards["male"][youngest:] == pytest.approx(
        -np.log1p(-printed.qx[printed.sex == "male"] / per)
    )
    assert (table.notes, table.warnings) == ((), ())


@pytest.mark.parametrize("label", ["{}*", "{}¹", "{} (a)", "{}\u00a0years", "Age {}", "≥{}", "{} and up"])
def test_ages_as_they_are_printed(label):
    table = read(altered("age", range(85, 101), label.format))
    assert table.hazards["female"] == pytest.approx(HAZARDS["female"]) and not table.warnings


@pytest.mark.parametrize(
    ("column", "ages", "cell", "words"),
    [
        (
            "qx",
            range(70, 101),
            "",
            "females has no figure at the age of 70 to 100, where it has a blank (row 72)",
        ),
        ("qx", range(70, 101), "–", 'age of 70 to 100, where it has "–"'),
        ("qx", [88], "0.1O", 'age of 88, where it has "0.1O" (row 90)'),
        ("qx", range(70, 101), 0, '"0" (row 72) at the age of 70 to 100, far too little'),
        ("qx", [75], 0, '"0" (row 77) at the age of 75,'),
        ("qx", range(80, 101), lambda q: q / 100, "at the age of 80 to 100, far too little"),
        ("qx", [70], 12.5, '"12.5" (row 72) at the age of 70, which cannot be right'),
        ("qx", [70], -0.1, '"-0.1" (row 72) at the age of 70, which cannot be right'),
        ("age", [70], "7O", 'No age can be read in "7O" (row 72)'),
        ("sex", [70], "femal", '"femal" in row 72'),
        ("sex", [70], "", "a blank in row 72"),
    ],
)
def test_a_cell_that_cannot_be_used_is_named(column, ages, cell, words):
    error = refused(altered(column, ages, cell))
    assert words in str(error) and not findings_of(error)[0].remedies


@pytest.mark.parametrize(
    ("column", "ages", "cell", "words", "last"),
    [
        ("qx", range(90, 101), "..", 'age of 90 to 100, where it has ".."', 89),
        ("qx", range(85, 101), 0, "age of 85 to 100, far too little", 84),
        ("qx", [100], "0.2x", '"0.2x" (row 102)', 99),
        ("qx", [100], 3, '"3" (row 102)', 99),
        ("age", [100], "oldest", '"oldest" (row 102)', 99),
        ("age", [0], "Infants", '"Infants" (row 2)', 100),
        ("qx", [40], 0, "age of 40, so that nobody dies", 100),
        ("qx", range(80, 90), lambda q: q / 4, "age of 80 to 84, under half", 100),
        ("qx", [70], lambda q: q * 10, "age of 70, over five times", 100),
    ],
)
def test_a_doubtful_cell_has_a_warning(column, ages, cell, words, last):
    table = read(altered(column, ages, cell))
    assert mentions([warning.text for warning in table.warnings], words)
    assert table.hazards["female"][last:] == pytest.approx([HAZARDS["female"][last]])


def test_a_table_that_begins_late_says_why():
    assert mentions(read(altered("qx", range(3), "n/a")).notes, 'begins at the age of 3, since it has "n/a"')


def test_one_sex_that_stops_sooner():
    def stopping(age):
        return File("a.csv", PLAIN.query(f"sex == 'male' or age < {age}").to_csv(index=False).encode())

    assert "females has no figure at the age of 70 to 100" in str(refused(stopping(70)))
    assert "females has no figure at the age of 91 to 100" in read(stopping(91)).warnings[0].text


RATES = 5e-5 * np.exp(0.093 * np.arange(111))


def hmd_by_sex(title="Death rates", figures=RATES, ages=range(111), years=("2021",), name="a.txt"):
    cells = [cell if isinstance(cell, str) else f"{cell:.9f}" for cell in figures]
    lines = [
        f"Ruritania, {title} (period 1x1), \tLast modified: 03 May 2024",
        "",
        "Year Age Female Male Total",
    ]
    lines += [
        f"  {year}  {age}  {cell}  {cell}  {cell}"
        for year in years
        for age, cell in zip(ages, cells, strict=True)
    ]
    return File(name, "\n".join(lines).encode())


def test_death_rates_are_hazards_and_may_pass_one():
    table = read(hmd_by_sex(years=("2015-2019", "2020-2021")))
    assert table.hazards["male"] == pytest.approx(RATES, abs=1e-9) and RATES[-2] > 1
    assert table.source.endswith("2020-2021") and not table.warnings
    starts = [0, 1, *range(5, 111, 5)]
    labels = ["0", *(f"{a}-{b - 1}" for a, b in pairwise(starts[1:])), "110+"]
    assert read(hmd_by_sex(figures=RATES[starts], ages=labels)).hazards["male"] == pytest.approx(
        np.repeat(RATES[starts], np.diff([*starts, 115])), abs=1e-9
    )


def test_a_small_population():
    figures = [*RATES[:103], 0, 6, 0, *"....."]
    figures[7] = 0
    table = read(hmd_by_sex(figures=figures))
    assert table.hazards["female"] == pytest.approx([*figures[:103], RATES[102], 6], abs=1e-9)
    assert mentions(table.notes, "106 to 110", "103, 105", "carries on") and not table.warnings


def test_spaces_between_columns_hide_no_blank_and_split_no_figure():
    content = hmd_by_sex().content.replace(f"70  {RATES[70]:.9f}".encode(), b"70", 1)
    assert "no figure at the age of 70" in str(refused(File("a.txt", content)))
    grouped = hmd_by_sex(figures=[f"{1e5 * rate:,.2f}".replace(",", "\u00a0") for rate in RATES])
    assert read(grouped, rates_per=100_000).hazards["male"] == pytest.approx(RATES, abs=1e-7)


def test_an_assumed_measure_is_stated():
    assert mentions(read(text("a.csv", wide(Q))).notes, "does not say", "read as probabilities")
    untitled = read(hmd_by_sex("Table 1"))
    assert mentions(untitled.notes, "does not say", "read as death rates")
    assert untitled.hazards["male"] == pytest.approx(RATES, abs=1e-9)
    bands = hmd_by_sex("Table 1", RATES[:101:5], range(0, 101, 5))
    assert "read as probabilities" in read(bands).warnings[0].text


@pytest.mark.parametrize("per", [1, 100_000])
@pytest.mark.parametrize(
    "keys",
    [
        *({"title": title} for title in ("Deaths", "Exposure to risk", "Population size", "Life expectancy")),
        {"title": "Table 1", "name": "Deaths_1x1.txt"},
    ],
)
def test_counts_are_no_life_table(keys, per):
    assert "No life table" in str(refused(hmd_by_sex(figures=1e5 * RATES, **keys), rates_per=per))


@pytest.mark.parametrize("hazards", [RATES, RATES / 2])
def test_no_scale_is_offered_for_counts_that_nothing_names(hazards):
    alive = 1e5 * np.exp(-np.cumsum(hazards))
    for counts in (alive, 3 * alive * hazards):
        (finding,) = findings_of(refused(hmd_by_sex("Table 1", counts)))
        assert "counts" in finding.text and not finding.remedies


@pytest.mark.parametrize("per", [100, 1000, 10_000, 100_000])
def test_the_scale_that_is_offered_is_the_true_one(per):
    (finding,) = findings_of(refused(hmd_by_sex(figures=per * RATES)))
    assert [remedy.keys for remedy in finding.remedies] == [f"population.rates_per = {per}"]
    (warning,) = read(hmd_by_sex(), rates_per=per).warnings
    assert [remedy.keys for remedy in warning.remedies] == ["population.rates_per = 1"]


def wpp(variant, *periods, title="Abridged life table, for females"):
    """Mortality is halved in each period but the last."""
    header = ["Variant", "Region, subregion, country or area *", "Period", "Age (x)", "Age interval (n)"]
    rates, chances, _ = banded("female")[1].values()
    rows = [
        [variant, "Ruritania", period, age, 5, rate, "…" if q == 1 else q if period == periods[-1] else q / 2]
        for period in periods
        for age, rate, q in zip(BANDS, rates, chances, strict=True)
    ]
    return [[], [title], [], [*header, "Central death rate m(x,n)", "Probability of dying q(x,n)"], *rows]


@pytest.mark.parametrize(
    ("file", "latest"),
    [
        (
            lambda: book("a.xlsx", Estimates=wpp("", 2020, 2021), **{"Medium variant": wpp("", 2022, 2100)}),
            "2021",
        ),
        (
            lambda: book("a.xlsx", ESTIMATES=wpp("", 2021), **{"MEDIUM 2021-2100": wpp("", 2021, 2100)}),
            "2021",
        ),
        (lambda: text("a.csv", wpp("Estimates", 2020, 2021) + wpp("Medium", 2022, 2100)[4:]), "2021"),
        (lambda: text("WPP2022_a.csv", wpp("Medium", 2020, 2021) + wpp("Medium", 2022, 2100)[4:]), "2021"),
        (
            lambda: text("WPP2019.csv", wpp("Medium", "2015-2020") + wpp("Medium", "2020-2025", 2100)[4:]),
            "2015-2020",
        ),
        (lambda: text("a.csv", wpp("", 2021) + wpp("", date.today().year + 2, 2100)[4:]), "2021"),
    ],
)
def test_a_projection_is_used_only_if_it_is_chosen(file, latest):
    table = read(file())
    assert table.periods[0] == latest and mentions(table.notes, f"is used: {latest}", "2100 are projections")
    rates = next(iter(banded("female")[1].values()))
    assert table.hazards["female"] == pytest.approx(np.repeat(rates, np.diff([*BANDS, 90])))
    assert mentions(read(file(), period=2100).notes, "a projection for 2100")


def test_a_file_of_projections_alone_needs_a_period():
    error = refused(book("a.xlsx", Table=wpp("Medium variant", 2022, 2100)))
    assert "only projections" in str(error) and 'population.period = "2022"' in str(error)


def test_the_built_in_table_is_that_of_r(r):
    theirs = r(PLAIN, 'as.data.frame(365.25 * unclass(survexp.us)[, , "2014"])')
    for sex, hazard in LifeTables().table(Population(life_table="US")).hazards.items():
        assert hazard == pytest.approx(theirs[sex], abs=2e-6)


def settings_for(tmp_path, table=PLAIN, **keys):
    table.to_csv(tmp_path / "table.csv", index=False)
    population = {"life_table": tmp_path / "table.csv", "age": "age", "sex": "sex"} | keys
    return {"horizon": 50, "extrapolation": {"family": "exponential"}, "population": population}


@pytest.mark.parametrize(
    ("stays", "table", "keys", "words"),
    [
        (STAYS, PLAIN.query("age != 71"), {}, "no figure at the age of 71"),
        (STAYS, PLAIN.assign(qx=PLAIN.qx.mask(PLAIN.age == 30)), {}, "no figure at the age of 30"),
        (STAYS, PLAIN.eval("qx = 1000 * qx"), {}, "per 1,000"),
        (STAYS, PLAIN.query("age >= 60"), {}, "from the age of 60"),
        (STAYS, PLAIN.query("age <= 70"), {}, "leaves out"),
        (STAYS, PLAIN.query("sex == 'male'"), {}, "file for females"),
        (STAYS, PLAIN.replace({"female": "2", "male": "1"}), {}, "which sex"),
        (STAYS, pd.concat([PLAIN, PLAIN.eval("qx = qx / 2")]), {}, "two figures"),
        (STAYS, STAYS, {}, "No life table is found"),
        (STAYS.eval("age = age * 365"), PLAIN, {}, "outside any life table"),
        (STAYS.assign(age=STAYS.age.mask(STAYS.id == 7)), PLAIN, {}, "patient 7"),
        (STAYS.assign(sex=[1, 2] * 50), PLAIN, {}, "does not say who is female"),
        (STAYS.assign(sex=["H", "M"] * 50), PLAIN, {}, "does not say who is female"),
        (STAYS, PLAIN, {"sex": None}, 'population.sex = "sex"'),
        (STAYS, PLAIN, {"age": 1950}, "outside any life table"),
    ],
)
def test_refusals(tmp_path, stays, table, keys, words):
    assert words in str(refusal(stays, **settings_for(tmp_path, table, **keys)))


def test_the_remedies_give_the_same_results(tmp_path):
    plain = result(STAYS, **settings_for(tmp_path))["arms"]
    assert_same(
        remedied(STAYS.assign(sex=[2, 1] * 50), "2 is female", **settings_for(tmp_path)).to_dict()["arms"],
        plain,
    )
    assert_same(result(STAYS.assign(male=[0, 1] * 50), **settings_for(tmp_path, sex="male"))["arms"], plain)
    assert_same(
        remedied(STAYS, "per 1,000", **settings_for(tmp_path, PLAIN.eval("qx = 1000 * qx"))).to_dict()[
            "arms"
        ],
        plain,
    )
    assert result(STAYS.assign(sex=["M", "F"] * 50), **settings_for(tmp_path))["arms"] != plain


def test_a_project_keeps_its_life_table(tmp_path):
    results = analyse(STAYS, **settings_for(tmp_path))
    results.save(tmp_path / "a.npvcore")
    (tmp_path / "table.csv").unlink()
    assert npvcore.run(tmp_path / "a.npvcore").to_dict() == results.to_dict()

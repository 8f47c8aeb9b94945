"""One invented life table in the layout of each publisher, and what is refused."""

import io
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from helpers import analyse, assert_same, lives, mentions, refusal, remedied, result

import npvcore
from npvcore._analysis.lifetime.general import LifeTables
from npvcore._data.files.file import File
from npvcore._settings.schema import Population

AGES = np.arange(101)
HAZARDS = {"female": 3e-5 * np.exp(0.092 * AGES), "male": 5e-5 * np.exp(0.091 * AGES)}
Q = {sex: -np.expm1(-own) for sex, own in HAZARDS.items()}
BANDS = [0, 1, *range(5, 90, 5)]
PLAIN = pd.DataFrame([(age, sex, Q[sex][age]) for sex in Q for age in AGES], columns=["age", "sex", "qx"])
STAYS = lives(
    np.random.default_rng(0).exponential(30, 100), age=50 + np.arange(100) % 30, sex=["F", "M"] * 50
)


def read(*files, **keys):
    return LifeTables({own.name: own for own in files}).table(
        Population(life_table=[own.name for own in files], **keys)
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


def ons(factor, is_recent):
    def half(sex, age):
        return [HAZARDS[sex][age], factor * Q[sex][age], 1e5, 10, 50]

    own = ["mx", "qx", "lx", "dx", "ex"]
    if is_recent:
        headers = [["Males", *[""] * 6, "Females"], ["age", *own, "", "age", *own]]
    else:
        headers = [["Age", "Males", *[""] * 5, "Females"], ["x", *own, "", *own]]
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
        lambda: [cdc("male"), cdc("female")],
        lambda: [hmd("female"), hmd("male")],
    ],
)
def test_single_years(files):
    table = read(*files())
    assert not table.warnings
    for sex, own in HAZARDS.items():
        assert table.hazards[sex] == pytest.approx(own, rel=1e-6)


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
        [name, place, "Year", 2019, "Sex", sex.title(), "Age Group", label, own[n], round(own[n], 1)]
        for place in places
        for sex in Q
        for name, own in banded(sex)[1].items()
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
            *(own[n] for own in banded(sex)[1].values()),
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
    assert mentions([own.text for own in table.warnings], "tells no ages apart past 85")


def test_a_period_and_a_place_are_chosen():
    assert mentions(read(hmd("male")).notes, "latest is used: 2022")
    assert read(hmd("male"), period=2021).hazards["male"][40] == pytest.approx(
        0.9 * HAZARDS["male"][40], rel=1e-3
    )
    both = text("a.csv", who_long(["Ruritania", "Elbonia"]))
    with pytest.raises(npvcore.InputError, match="Elbonia, Ruritania"):
        read(both)
    assert read(both, place="Elbonia").source == "a.csv, Elbonia, 2019"


def test_the_built_in_table_is_that_of_r(r):
    theirs = r(PLAIN, 'as.data.frame(365.25 * unclass(survexp.us)[, , "2014"])')
    for sex, own in LifeTables().table(Population(life_table="US")).hazards.items():
        assert own == pytest.approx(theirs[sex], abs=2e-6)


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

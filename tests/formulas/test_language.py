"""What a formula's text gives, and that any text gives a number or a clear error."""

import math
import random

import numpy as np
import pytest

from npvcore import InputError
from npvcore._formulas.scope import Scope
from npvcore._formulas.tree import renamed

NAMES = {"x": 2.0, "X": 10.0, "lambda": 0.5, "größe": 3.0, "twice": "2 * x", "later": "x + cycle"}
TABLES = {"deaths": ((55.0, 0.01), (65.0, 0.02))}


def value(text):
    return Scope(NAMES, TABLES).worked(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("=1 + 2 * 3 - 8 / 4 / 2", 6),
        ("-x^2", -4),
        ("(-x)^2 + 2^-1 + x**3", 12.5),
        ("2^(3^2) - (2^3)^2", 448),
        ("12.5 % + 5% * 1e3 + .5 + 007", 57.625),
        ("X * (1 + 5% + 3%) + (lambda - 20%)", 11.1),
        ("X − x × lambda ÷ 2 + größe + twice", 16.5),
        ("(x = 2) + (x <> 2) + (x == 2) + (x != 3) + (x < 2) + (x <= 2) + (x > 1) + (x >= 3)", 5),
        ("0.1 + 0.2 == 0.3", 1),
        ("IF(x > 1, 10, 1 / 0) + IfElse(0, ln(-1), 5)", 15),
        ("ifelse(x==2,100,200)", 100),
        ("EXP(ln(3)) + log10(1000) + sqrt(16) + abs(-1)", 11),
        ("min(3, x, 5) + max(1, x)", 4),
        ("ceiling(1.1 * 100 / 10) + floor(0.3 / 0.1) + floor(-0.5)", 13),
        ("rate_to_prob(0.4, 0.5)", 1 - math.exp(-0.2)),
        ("prob_to_rate(rate_to_prob(0.3)) + prob_to_rate(0.75, 2)", 0.3 + math.log(2)),
        ("rescale_prob(75%, 2, 1)", 0.5),
        ("apply_odds_ratio(0.2, 3)", 0.75 / 1.75),
        ("deaths(55) + 10 * deaths(64.99) + 100 * deaths(65) + 1000 * deaths(120)", 22.11),
    ],
)
def test_by_hand(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("9^9^9^9", "Add brackets"),
        ("9^(9^(9^9))", "too large"),
        ("(" * 10_000 + "1" + ")" * 10_000, "over 2,000 characters"),
        ("(" * 900 + "1" + ")" * 900, "cannot be read"),
        ("-" * 1900 + "1", "too many steps"),
        ("1+" * 900 + "1", "too many steps"),
        ("1e999", "too large"),
        ("", "cannot be read"),
        ("2 x", "between each"),
        ("2(x)", "between each"),
        ("x(2)", r"Put \* between"),
        ("(x", "numbers of brackets"),
        ("1,200 * x", "no commas"),
        ("max(1,200, x)", "comma within a number"),
        ("x%", "follows a number"),
        ("$5", "no meaning"),
        ("1 < x < 3", "two comparisons"),
        ("log(100)", "ln or log10"),
        ("sqrt(1, 2)", "2 arguments, and it takes 1"),
        ("twise", 'Did you mean "twice"'),
        ("death(60)", 'Did you mean "deaths"'),
        ("deaths", "with no key"),
        ("deaths(40)", "begins at 55"),
        ("1 / (x - 2)", "divides by 0"),
        ("exp(-1 / 0)", "divides by 0"),
        ("min(1, ln(0))", "ln of 0"),
        ("sqrt(-1)^0", "sqrt of -1"),
        ("rescale_prob(30, 2, 2)", "rescale_prob of 30"),
        ("later", "only a Markov model in cycles"),
        ("__import__('os')", "no meaning"),
        ("x if x else 1", "cannot be read"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_is_named_with_the_formula(text, said):
    with pytest.raises(InputError, match=said) as refusal:
        value(text)
    assert f'"{text[:200]}' in str(refusal.value)


def test_parameters_that_depend_on_each_other_are_named():
    with pytest.raises(InputError, match=r"in a circle: (a, b, c|b, c, a|c, a, b)\."):
        Scope({"a": "b + 1", "b": "c", "c": "a", "d": "a"}, {})
    with pytest.raises(InputError, match="a depends on itself"):
        Scope({"a": "a + 1"}, {})


def test_a_long_chain_of_doublings_is_worked_out_step_by_step():
    chain = {"a0": 1.0} | {f"a{n + 1}": f"a{n} + a{n}" for n in range(999)}
    formula = Scope(chain, {}).formula("a999")
    assert formula.at({"a0": np.array([1.0, 3.0])}).tolist() == [2.0**999, 3 * 2.0**999]


def test_renaming_changes_that_name_alone():
    assert renamed("x*X + x1 + 1e5*e5 + x(x)", {"x": "y", "e5": "z"}) == "y*X + x1 + 1e5*z + y(y)"


def drawn_sum(rng, depth):
    """A text, and the same in Python."""
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(
            [("x", "2.0"), ("lambda", "0.5"), ("3", "3.0"), ("(2 * 20%)", "0.4"), ("1.5e1", "15.0")]
        )
    (a, first), (b, second) = drawn_sum(rng, depth - 1), drawn_sum(rng, depth - 1)
    return rng.choice(
        [
            *((f"{a} {sign} {b}", f"{first} {sign} {second}") for sign in "+-*"),
            (f"{a} / (1 + abs({b}))", f"{first} / (1 + abs({second}))"),
            (f"-({a})^2", f"-({first})**2"),
            (f"MAX({a}, {b})", f"max({first}, {second})"),
            (f"if({a} > 0.123, {b}, 1)", f"({second} if {first} > 0.123 else 1)"),
        ]
    )


def test_random_arithmetic_gives_what_python_gives():
    rng = random.Random(1)
    for text, python in (drawn_sum(rng, 4) for _ in range(500)):
        assert value(text) == pytest.approx(eval(python), rel=1e-12), text


def test_any_text_gives_a_number_or_an_error_that_quotes_it():
    rng = random.Random(2)
    pieces = [*"+-*/^(),%=<>!.;:'\"[]{}_\\\n\t\x00 0199eé²٣", "**", "//", "1e308", "cycle", *NAMES, *TABLES]
    pieces += [
        "if(",
        "exp(",
        "min(",
        "ln(",
        "neg(",
        "brackets(",
        "n1",
        "not ",
        "lambda:",
        "\ud800",
        ",)",
        "()",
    ]
    numbers = 0
    for _ in range(6000):
        letters = list(drawn_sum(rng, rng.randrange(3))[0]) if rng.random() < 0.6 else []
        for _ in range(rng.choice([1, 1, 2, 6])):
            letters.insert(rng.randrange(len(letters) + 1), rng.choice(pieces) * rng.choice([1] * 9 + [300]))
        text = "".join(letters)
        try:
            found = value(text)
        except InputError as error:
            assert 'formula "' in str(error) and len(str(error)) < 3000, text
        else:
            assert math.isfinite(found), text
            numbers += 1
    assert 300 < numbers < 3000

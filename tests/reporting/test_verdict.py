"""One verdict: a deck has the JSON's figures, its parts add up, and no title disagrees."""

import re
import zipfile
from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import PRICES, UTILITIES, analyse, flat, lives, process, trial
from pptx import Presentation

import npvcore
from npvcore._analysis.results.alternatives import by_family
from npvcore._analysis.verdict.verdict import Verdict
from npvcore._simulation.faults import confounded

KINDS = [
    "one arm",
    "two",
    "three",
    "four",
    "dominant",
    "dominated",
    "in doubt",
    "lifetime",
    "typed",
    "no costs",
]
WITH_NO_DECISION = ("one arm", "no costs")
MONEY = re.compile(r"([−\u2011]?)£([\d,]*\d(?:\.\d+)?)( million)?")
PRIVATE = re.compile(r"\bsound|\bclock\b|famil(y|ies)|\bstream|\broute|\bnan\b|\binf\b|\"|[Pp]artitioned|  ")


@cache
def drawn(seed):
    """The kind, the settings and the results."""
    random, kind = np.random.default_rng([seed, 25]), KINDS[seed % len(KINDS)]
    names = ["Control", "New", "Other", "Rival"][: {"one arm": 1, "three": 3, "four": 4}.get(kind, 2)]
    onsets = [0.35, *random.uniform(*((0.7, 0.9) if kind == "dominated" else (0.1, 0.2)), 3)]
    settings = PRICES | {"currency": "£", "horizon": 4, "schedule": [], "arms": {}, "decision": {}}
    for name in names[1:] if kind != "dominant" else ():
        amount, way = round(10 ** random.uniform(3, 4.4), -1), random.integers(3)
        if way == 0:
            settings["arms"][name] = {"initial_cost": amount}
        elif way == 1:
            settings["arms"][name] = {"state_costs": {"Well": 700 + amount / 2}}
        else:
            item = {"name": f"Drug {name}", "arm": name, "state": "Well", "per": "month", "until": 2}
            settings["schedule"].append(item | {"cost": amount / 10})
    if random.random() < 0.7:
        settings["decision"]["threshold"] = int(random.choice([20_000, 30_000, 50_000]))
    if random.random() < 0.7:
        settings["discount_rate"] = 0.035
    if random.random() < 0.3 and names[1:]:
        settings["budget"] = {"patients": [100, 300], "shares": {"New": [0.2, 0.5]}}
    if random.random() < 0.3:
        settings["scenarios"] = {"Costly illness": {"valuation": {"state_costs": {"Ill": 60_000}}}}
    if kind == "typed":
        rates = {("Well", "Ill"): 0.35, ("Well", "Dead"): 0.05, ("Ill", "Dead"): 0.4}
        spread = {"lower": 0.4, "upper": 0.9} if seed % 20 < 10 else {}
        settings["cohort"] = {
            "arms": names,
            "cycle": 1,
            "moves": [{"from": a, "to": b, "rate": rate} for (a, b), rate in rates.items()],
            "effects": [{"arm": "New", "from": "Well", "to": "Ill", "hazard_ratio": 0.6} | spread],
        }
        return kind, settings, npvcore.analyse(**settings)
    arms = dict(zip(names, map(process, onsets), strict=False))
    if kind == "in doubt":
        arms = dict.fromkeys(names, process(hazard_effect=0.9))
        settings |= {
            "arms": {"New": {"initial_cost": 12_000}},
            "schedule": [],
            "checks": {"covariates": ["x"]},
        }
    stays = npvcore.simulate(arms, 900 if kind == "in doubt" else 150, follow_up=(3, 8), seed=seed)
    if kind == "in doubt":
        stays, settings["decision"] = confounded(stays, "New", 1.2, random), {"threshold": 30_000}
    if kind == "no costs":
        stays = stays.drop(columns=["sojourn_cost", "transition_cost"])
        settings = {"horizon": 4, "utilities": UTILITIES, "currency": "£"}
    results = npvcore.analyse(stays, time_unit="years", **settings)
    if kind == "lifetime":
        results = results.extrapolated(population={"age": 70, "sex": 0.5})
    return kind, settings, results


def for_seeds(but=()):
    """Three seeds of each kind."""
    kinds = {seed: kind for seed, kind in enumerate(KINDS * 3) if kind not in but}
    return pytest.mark.parametrize("seed", kinds, ids=[f"{seed}, {kind}" for seed, kind in kinds.items()])


@pytest.fixture(scope="module")
def short_deck(tmp_path_factory):
    """The slides of a seed, which are written once."""
    return cache(lambda seed: slides_of(drawn(seed)[2], tmp_path_factory.mktemp("deck")))


def slides_of(results, folder, brief=True):
    results.write_report(folder / "a.pptx", brief=brief)
    return list(Presentation(folder / "a.pptx").slides)


def said_on(slide):
    texts = [shape.text_frame.text for shape in slide.shapes if shape.has_text_frame]
    texts += [cell.text for shape in slide.shapes if shape.has_table for cell in shape.table.iter_cells()]
    return " ".join(filter(None, [*texts, *bars_of(slide)])).replace("\v", " ").replace("\n", " ")


def bars_of(slide):
    plots = [shape.chart.plots[0] for shape in slide.shapes if shape.has_chart]
    return [
        label.replace("\n", " ")
        for plot in plots
        if "Bar" in type(plot).__name__
        for label in plot.categories
    ]


def amounts_in(text):
    """Each with the unit of its last figure that counts."""
    for sign, digits, million in MONEY.findall(text):
        size = float(digits.replace(",", "")) * (1e6 if million else 1)
        yield (
            size * (-1 if sign else 1),
            max(10 ** (np.floor(np.log10(size or 1)) - 2), 1 if size >= 10 else 0.01),
        )


@for_seeds()
def test_a_deck_has_the_figures_of_the_json_and_no_title_contradicts_the_verdict(seed, short_deck):
    kind, settings, results = drawn(seed)
    found, slides = results.to_dict(), short_deck(seed)
    verdict, threshold = found["verdict"], found["decision"]["threshold"]
    titles, texts = [slide.shapes.title.text for slide in slides], list(map(said_on, slides))
    assert len(slides) <= 10 and titles[0] == verdict["headline"] and found["summary"].startswith(titles[0])
    assert titles[-1] == f"Recommendation: {verdict['recommendation'][:-1]}"
    assert [text for text in texts if PRIVATE.search(text)] == []
    assert len(set(re.findall(r"(?:from|followed for) up to ([\d.]+)", " ".join(texts)))) == (kind != "typed")

    charted = results.revised(model={"balance": ["x"]}).to_dict() if kind == "in doubt" else found

    # The parts add up as they are shown, and each is the JSON's to within that rounding.
    waterfall = next(
        (
            slide
            for slide in slides
            if re.search(r"^(Once corrected, )?(A patient|\w+) costs £", slide.shapes.title.text)
            and bars_of(slide)
        ),
        None,
    )
    assert (waterfall is None) == (kind == "no costs")
    shown = []
    if waterfall:
        *parts, total = shown = [
            next(amounts_in(label))[0] * (-1 if label.endswith("less") else 1) for label in bars_of(waterfall)
        ]
        exact = next(iter(found["arms"].values()))["npv"]
        if verdict["best"]:
            exact = charted["verdict"]["comparison"]["cost"]
        step = next(amounts_in(bars_of(waterfall)[-1]))[1]
        assert sum(parts) == pytest.approx(total) == pytest.approx(exact["estimate"], abs=step / 2)
        assert sum(charted["verdict"]["cost_parts"].values()) == pytest.approx(exact["estimate"])
        for label, part in zip(bars_of(waterfall), parts, strict=False):
            name = label.rpartition(":")[0]
            assert part and part == pytest.approx(
                charted["verdict"]["cost_parts"][
                    (name[0].lower() + name[1:]).replace("transitions", "moves")
                ],
                abs=step,
            )
        shown += [sum(part for part in parts if part * sign > 0) for sign in (1, -1)]

    sources = {name: verdict.get(name) for name in ("comparison", "price", "thresholds")}
    sources |= {"charted": charted["verdict"].get("comparison")}
    sources |= {arm: own["npv"] for arm, own in charted["arms"].items()}
    sources |= {
        "budget": [charted.get("budget", {}).get(key) for key in ("impact", "total")],
        "typed": settings,
    }
    known = [
        value for key, value in flat(sources).items() if isinstance(value, int | float) and key[-3:] != "/se"
    ]
    known += [*shown, threshold, found["decision"]["value_of_information"] or 0]
    known += [
        *(
            size
            for one in verdict.get("tried", ())
            for size, _ in amounts_in(f"{one['if']} {one['turns_if']}")
        )
    ]
    known += [size for check in found["checks"].values() for size, _ in amounts_in(check["message"])]
    benefit = {
        arm: threshold * own["qaly"]["estimate"] - own["npv"]["estimate"]
        for arm, own in found["arms"].items()
    }
    leads = [one["net_benefit"] for one in verdict.get("tried", ()) if one["source"] == "check"]
    known += [a - b for each in leads for a in each.values() for b in each.values()]
    for each in verdict.get("corrected", {}).values():
        cost, effect = np.subtract(*(each[verdict["comparison"][key]] for key in ("arm", "against")))
        known += [cost, cost / effect]
    known += [a - b for a in benefit.values() for b in benefit.values()]
    for text in texts:
        for size, step in amounts_in(re.sub(r"With everyone on .*", "", text)):
            assert np.abs(np.abs(known) - abs(size)).min() <= step, (size, text)

    if kind in WITH_NO_DECISION:
        assert verdict["best"] is None and not re.search("good value|best value|Choose", " ".join(texts))
        return
    best, comparison, price = max(benefit, key=benefit.get), verdict["comparison"], verdict["price"]
    assert verdict["best"] == best and verdict["chance"] == found["decision"]["chance_best"][best]
    assert (
        (verdict["sureness"] == "in_doubt")
        == (kind == "in doubt")
        == titles[0].startswith("The answer is in doubt")
    )
    assert comparison["icer"] == kind or kind not in ("dominant", "dominated")
    assert float(
        re.search(r"difference is (\S+) QALYs", " ".join(texts))[1].replace("−", "-").replace("\u2011", "-")
    ) == (pytest.approx(charted["verdict"]["comparison"]["effect"]["estimate"], rel=0.05))
    assert ("best value (chance" not in texts[0]) >= (kind == "in doubt")
    for chance in re.findall(r"chance (?:that \w+ is the best value is )?(?:over )?(\d+)%", " ".join(texts)):
        assert int(chance) == min(round(100 * verdict["chance"]), 99)
    break_even = price["break_even_corrected" if kind == "in doubt" else "break_even"]
    if break_even > 0 or price["name"] is None:
        for text in texts[:2]:
            assert any(abs(abs(break_even) - size) <= step for size, step in amounts_in(text))

    changes = [
        one for one in verdict["tried"] if one["best"] != best and one["if"].count(price_name(price)) == 0
    ]
    decides = bool(changes) or verdict["defaults"].get("threshold", False)
    assert (
        sum(bool(re.search("(could change|^Correcting.*changes) the answer", title)) for title in titles)
        == decides
    )
    assert sum("othing that was tried changes" in title for title in titles) == (not decides)
    assert ("could change that" in titles[0]) == (decides and kind != "in doubt")
    assert ("default" in texts[0]) >= ("threshold" not in settings["decision"])
    assert not (verdict["sureness"] == "confident" and changes)
    for title in titles:
        ahead = charted["verdict"]["best"] if title.startswith("Once corrected") else best
        for arm, is_not in re.findall(
            r"(\w+) (?:is|stays) (?:probably )?(not )?(?:good|the best) value", title
        ):
            assert (arm == ahead) != bool(is_not), title
        for arm in re.findall(r"(\w+) would (?:not )?be (?:good|the best) value", title):
            assert arm != ahead, title
        for arm, side in re.findall(r"gained with (\w+) costs \S+ (within|above)", title):
            assert (arm == ahead) == (side == "within"), title
        assert re.findall(r"(?<!not )[Cc]hoose (\w+)", title) in ([], [best] * (kind != "in doubt"))
        if kind == "in doubt" and re.search("value|threshold of|cheaper|dearer", title):
            assert re.search("[Cc]orrect|doubt", title)


def price_name(price):
    """As the conditions of the tornado name it."""
    name = re.sub(r" \((\w+)\)$", r" on \1", price["name"] or "no price")
    return name[1:].partition(" in Well")[0] if name.startswith("Price") else name[1:]


@for_seeds(but=WITH_NO_DECISION)
def test_the_answer_changes_at_the_break_even_price_and_at_the_thresholds(seed):
    _, settings, results = drawn(seed)
    verdict = results.to_dict()["verdict"]

    def best(**changes):
        return Verdict(results.revised(**changes)._analysis, is_tested=False).best

    price, usual = verdict["price"], best()
    arm, gap = price["arm"], price["break_even"] - price["now"]
    for share, is_kept in ((0.99, True), (1.01, False)):
        amount = price["on_top_of"] + price["now"] + share * gap
        own = {"state_costs": {"Well": amount}} if "year" in price["per"] else {"initial_cost": amount}
        changes = {"arms": settings["arms"] | {arm: settings["arms"].get(arm, {}) | own}}
        if "month" in price["per"]:
            changes = {
                "schedule": [
                    item | {"cost": amount} if item["arm"] == arm else item for item in settings["schedule"]
                ]
            }
        assert (best(**changes) == usual) == is_kept
        for end, side in zip(verdict["thresholds"], (1 / share, share), strict=True):
            assert end is None or (best(decision={"threshold": end * side}) == usual) == is_kept


def test_a_number_turns_the_answer_where_it_is_said_to():
    """The ratio acts through the model, so its turning point is no straight line's."""
    results = npvcore.demo("kidney-model")
    (said,) = [one["turns_if"] for one in results.to_dict()["verdict"]["tried"] if one["turns_if"]]
    turn = float(re.match(r"the hazard ratio of the new drug is above about (.+), against 0.70 now", said)[1])
    effect = {"arm": "New drug", "from": "Mild", "to": "Severe", "until": 10}
    for change, best in ((-0.006, "New drug"), (0.006, "Usual care")):
        moved = results.revised(cohort={"effects": [effect | {"hazard_ratio": turn + change}]})
        assert moved.to_dict()["decision"]["best"] == best


def test_a_drug_in_two_states_has_one_price_whatever_range_it_is_given():
    def priced(cost):
        items = [{"name": "Drug", "arm": "New", "state": state, "cost": cost} for state in ("Well", "Ill")]
        decision = {"threshold": 30_000, "parameters": [{"kind": "line_cost", "line": "Drug", "low": 0}]}
        return analyse(trial(), **PRICES, schedule=items, decision=decision).to_dict()["verdict"]

    verdict = priced(20_000)
    assert "at $20,000 a year" in verdict["headline"] and "price of" not in verdict["headline"]
    assert priced(verdict["price"]["break_even"])["comparison"]["net_benefit"]["estimate"] == pytest.approx(
        0, abs=1e-6
    )


def charts_on(slides):
    return [shape.chart for slide in slides for shape in slide.shapes if shape.has_chart]


@for_seeds()
def test_no_bar_is_empty(seed, short_deck):
    charts = charts_on(filter(bars_of, short_deck(seed)))
    assert charts or drawn(seed)[0] == "no costs"
    for chart in charts:
        lengths = [series.values for series in chart.series if series.name != "From zero"]
        assert (np.abs(lengths).sum(axis=0) > 0).all()


@for_seeds(but=set(KINDS) - {"lifetime"})
def test_time_ends_where_the_curves_do(seed, short_deck):
    about_survival = [slide for slide in short_deck(seed) if "alive" in slide.shapes.title.text]
    (chart,) = charts_on(slide for slide in about_survival if not bars_of(slide))
    last = max(series.values[-1] for series in chart.series if series.name in ("Control", "New"))
    assert 0.005 < last < 0.01


def test_a_doubt_is_as_loud_as_its_effect_on_the_decision():
    results = drawn(KINDS.index("in doubt"))[2]
    for price, weight, words in (
        (12_000, "decides", "The answer is in doubt. New comes out ahead, but once the groups are"),
        (60_000, "matters", "does not change the answer, but moves the figures"),
        (3_000_000, "minor", "is too small to change the answer"),
    ):
        found = results.revised(arms={"New": {"initial_cost": price}}).to_dict()
        assert found["checks"]["balance"]["status"] == "doubt" and words in found["summary"]
        assert found["verdict"]["doubts"]["balance"] == weight
        assert ("in doubt" in found["summary"]) == (weight == "decides")


def test_a_curve_that_fits_far_worse_is_no_reason_for_doubt():
    """Deaths are Weibull with a rising hazard, which the exponential misses by far."""
    random, arm = np.random.default_rng(4), np.repeat(["Control", "New"], 400)
    stays = lives(np.where(arm == "New", 4.5, 3.5) * random.weibull(3, 800), 4.0, arm=arm)
    results = analyse(stays, horizon=30, extrapolation={"start": 0}, arms={"New": {"initial_cost": 1}})
    gains = results.table("families").set_index("Curves")["Extra life-years"]
    aic = {name: fit["aic"] for name, fit in results.to_dict()["fits"]["New"]["Alive"]["Dead"].items()}
    assert aic["exponential"] > aic["weibull"] + 30
    fitting = [one.label for one in by_family(results._analysis, must_fit_well=True) if one.analysis]
    price = 50_000 * (gains[fitting].max() + gains["Exponential"]) / 2
    found = results.revised(arms={"New": {"initial_cost": price}})
    assert found.table("families").set_index("Curves")["Best value"]["Exponential"] == "New"
    assert found.to_dict()["checks"]["extrapolation"]["status"] == "ok"
    assert "ong-term survival" not in found.summary
    close = results.revised(
        arms={"New": {"initial_cost": 50_000 * (gains[fitting].max() + gains["As chosen"]) / 2}}
    )
    assert "ong-term survival" in close.summary and "in doubt" not in close.summary


def test_a_default_is_called_one_until_it_is_chosen_and_the_choice_is_saved(tmp_path):
    stays, price = trial(), {"New": {"initial_cost": 1}}
    free = npvcore.analyse(stays, time_unit="years", horizon=4, arms=price, **PRICES)
    price = {"New": {"initial_cost": 0.98 * free.to_dict()["verdict"]["price"]["break_even"]}}
    unchosen = free.revised(arms=price)
    assert unchosen.to_dict()["verdict"]["defaults"] == {"threshold": True, "discount_rate": True}
    assert "At the default of $50,000 per QALY" in unchosen.summary
    assert "default discount rate" in free.revised(arms=price, decision={"threshold": 50_000}).summary
    unchosen.revised(discount_rate=0, decision={"threshold": 50_000}).save(tmp_path / "a.npvcore")
    chosen = npvcore.run(tmp_path / "a.npvcore")
    assert chosen.to_dict()["verdict"]["defaults"] == {} and "default" not in chosen.summary
    assert chosen.to_dict()["decision"] == unchosen.to_dict()["decision"]
    at_three = (free.revised(**{key: 0.03}).to_dict() for key in ("default_rate", "discount_rate"))
    assert next(at_three)["arms"] == next(at_three)["arms"]


@pytest.mark.parametrize(
    ("cost", "effect", "phrases"),
    [
        (
            1000,
            0.5,
            ["B is good value at $1,000 a patient. It stays so up to $25,000.", "$2,000 per QALY gained"],
        ),
        (
            90_000,
            0.5,
            ["B is not good value at $90,000 a patient. It would be at $25,000.", "A is the best value"],
        ),
        (25_010, 0.5, ["at $25,010 a patient. It would be at $25,000.", "$50,020 per QALY gained"]),
        (24_996, 0.49997, ["at $24,996 a patient. It stays so up to $24,998."]),
        (-1000, 0.5, ["B is good value.", "A would not be good value even if it were free", "dominant"]),
        (1000, -0.5, ["It would not be even if it were free", "0.50 fewer QALYs", "dominated"]),
        (
            -90_000,
            -0.5,
            ["B is good value.", "A would be good value at $25,000", "$180,000 saved per QALY lost"],
        ),
        (
            -1000,
            -0.5,
            ["B is not good value.", "A stays good value up to $25,000", "$2,000 saved per QALY lost"],
        ),
        (0, 0.5, ["B is good value. It would stay so at up to $25,000 more a patient."]),
        (0, -0.5, ["B is not good value. It would be if it cost $25,000 less a patient."]),
        (12.5, 0.000256, ["at $12.50 a patient. It stays so up to $12.80."]),
        (0, 0, ["A and B cost the same", "the same"]),
    ],
)
def test_the_summary_in_every_quadrant(cost, effect, phrases):
    """A year of life for all. The dearer arm has the price."""
    stays = pd.DataFrame(
        {"id": [1, 2], "arm": ["A", "B"], "from": "Alive", "to": "Dead", "start": 0, "stop": 2}
    )
    arms = {
        "A": {"initial_cost": max(-cost, 0), "utilities": {"Alive": 0.5}},
        "B": {"initial_cost": max(cost, 0), "utilities": {"Alive": 0.5 + effect}},
    }
    settings = {
        "horizon": 1,
        "discount_rate": 0,
        "state_costs": {"Alive": 100},
        "decision": {"threshold": 50_000},
    }
    text = analyse(stays, arms=arms, **settings).summary
    assert [phrase for phrase in phrases if phrase not in text] == [] and "−" not in text


def test_a_deck_claims_no_test_that_was_not_run(tmp_path):
    stays = trial().drop(columns="x")
    untested, tested = (
        " ".join(map(said_on, slides_of(analyse(rows, **PRICES), tmp_path)))
        for rows in (stays, stays.assign(age=60 + stays.id % 20))
    )
    for topic in ("groups that differed at the start", "patients who dropped out"):
        assert topic in tested and topic not in untested


def test_the_deck_states_the_study_the_price_the_stopping_rule_and_the_utilities(tmp_path):
    results = npvcore.demo("drug-appraisal")
    text = " ".join(map(said_on, slides := slides_of(results, tmp_path)))
    assert all("Appraisal of a new cancer drug" in said_on(slide) for slide in slides)
    assert "£4,000 a month" in text and "It stops on leaving Progression-free, or after 2 years" in text
    for state, mean in results.table("utilities").set_index("State")["Mean utility"].items():
        assert f"{state} {mean:.2f}" in text


def test_the_template_is_wide_and_of_today(tmp_path):
    slides = slides_of(npvcore.demo(), tmp_path)
    deck = Presentation(tmp_path / "a.pptx")
    assert deck.slide_width / deck.slide_height == 16 / 9
    assert abs((deck.core_properties.created.date() - date.today()).days) <= 1
    assert str(deck.core_properties.created.year) in said_on(slides[0])
    for holder in (deck.slide_master, *deck.slide_layouts):
        assert 0.93 < max(shape.left + shape.width for shape in holder.placeholders) / deck.slide_width < 1
    with zipfile.ZipFile(tmp_path / "a.pptx") as package:
        parts = b"".join(package.read(name) for name in package.namelist() if name.endswith(".xml"))
    assert not re.search(rb"screen4x3|\(4:3\)|2013-|/13<", parts)


@pytest.mark.parametrize("seed", [0, 1, 7, 8])
def test_the_full_deck_has_no_slide_of_one_row(seed, tmp_path):
    slides = slides_of(drawn(seed)[2], tmp_path, brief=False)
    tables = [shape.table for slide in slides for shape in slide.shapes if shape.has_table]
    assert len(tables) > 5 and min(len(table.rows) for table in tables) > 2
    assert slides[-1].shapes.title.text.startswith("Recommendation")

"""Each lesson asks before it shows, and its right guess is true of what it then computes."""

from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, linalg, stats
from streamlit.testing.v1 import AppTest

from npvcore._analysis.results.appraisal import Appraisal
from npvcore._dashboard.forms.share.syllabus import LESSONS
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets.show import plain
from npvcore._reporting.exhibits import costs
from npvcore._reporting.exhibits import lessons as exhibits
from npvcore._simulation import lessons


def opened(address):
    app = AppTest.from_file(Path(__file__).parents[2] / "app.py", default_timeout=120)
    app.session_state["workspace"], app.session_state["token"] = Workspace(), "test"
    app.run().switch_page("pages/learn.py")
    app.query_params["lesson"] = address
    return app.run()


def press(app, label):
    return next(button for button in app.main.button if button.label == plain(label)).click().run()


def nearest(value, meanings):
    return min(meanings, key=lambda guess: abs(meanings[guess] - value))


# Each of these takes a computed lesson and its arguments. It holds the figures that the question and its
# reason quote, and returns the guess that is true.


def qalys(found, lives):
    assert found == pytest.approx({"Anna": 5, "Ben": 5.4})
    return f"{max(found, key=found.get)}'s"


def cost_per_qaly(lesson, price, quality, threshold):
    assert lesson.joint.values == pytest.approx(np.array([[20_000, 2], [140_000, 4]]))
    assert threshold == 50_000
    return (
        f"{'Yes' if lesson.joint.best(threshold) else 'No'}, at ${lesson.joint.increment(1, 0).icer:,.0f} a "
        "QALY"
    )


def discounting(lesson, rate, horizon):
    assert (rate, horizon) == (0.035, 10)
    whole, discounted = (np.interp(horizon, lesson[1], curve) for curve in lesson[2])
    return f"About {1 - discounted / whole:.0%}"


def streams(lesson, *sliders):
    assert sliders == (4, 3, 0.03)
    values = costs.streams_table(lesson[0]).frame()
    values = dict(zip(values.iloc[:, 0], values.iloc[:, 1], strict=True))
    well, last = (next(v for name, v in values.items() if name.endswith(end)) for end in ("Well", "Dead"))
    assert (round(well, -2), round(last, -2)) == (7500, 6500)
    return "The years of being well" if well > last else "The last care"


def plane(lesson, patients, cut, price, threshold, draw):
    joint = Appraisal.of(lesson[0]).joint
    assert (patients, threshold, round(joint.increment(1, 0).icer, -3)) == (200, 50_000, 48_000)
    return f"About {round(joint.acceptability(np.array([threshold]))[0][0, 1], 1):.0%}"


def false_alarms(lesson, *sliders):
    assert sliders == (0.01, 0.9, 0.95)
    assert exhibits.alarms_in_words(lesson)[0] == "Of 585 people who test positive, 90 have the disease."
    drawn = {series.name for series in exhibits.alarms_tree(lesson).series}
    assert drawn > {"100 ill", "90 found", "10 missed", "9,900 well", "495 false alarms", "9,405 cleared"}
    return f"About {lesson.predictive_values[0]:.0%}"


def cycles(by_rule, cycle, rate):
    assert (cycle, round(1 - np.exp(-rate * cycle), 1)) == (2, 0.4)
    error = exhibits.cycles_table(by_rule).frame().set_index("Counted")["Error"]["At the start"]
    return f"About {5 * round(20 * abs(error))}% too {'many' if error > 0 else 'few'}"


def means(lesson, se):
    assert (se, round(lesson.rates.mean(), 2), round(lesson.at_the_mean, 6)) == (0.1, 0.2, 5)
    return f"About {round(2 * lesson.years.mean()) / 2}"


def censoring(lesson, *_):
    assert round(lesson.share_censored, 1) == 0.4
    error = lesson.repeated[:, lessons.CENSORING_ESTIMATORS.index("Complete cases")].mean() / lesson.truth - 1
    return f"About {round(abs(error), 1):.0%} too {'high' if error > 0 else 'low'}"


def gaps(lesson, *_):
    assert np.ptp(lesson.means["Everyone"]) < 0.01
    changes = np.diff(lesson.means["Those who answered"])
    assert changes.min() > 0
    return nearest(changes.sum(), {"It falls": -0.1, "It stays level": 0, "It rises": 0.1})


def visits(by_gap, draw):
    true, as_seen = by_gap[12].years_ill
    return f"About {5 * round(20 * abs(as_seen / true - 1))}% too {'much' if as_seen > true else 'little'}"


def months_found(lesson):
    return 12 * Appraisal.of(next(iter(lesson.analyses.values()))).joint.increment(1, 0).value[1]


def confounding(lesson, *_):
    meanings = {"Nothing": 0, "It adds about a month": 1, "It adds about eight months": 8}
    assert round(months_found(lesson)) == 8
    return nearest(months_found(lesson), meanings)


def crossing(lesson, early, late, draw):
    assert (early, late, round(months_found(lesson))) == (2, 0.4, 6)
    assert -6 < 52 * lesson.true_gain < -2
    return nearest(lesson.true_gain, {"Nothing": 0, "About six months": 0.5, "About a year": 1})


def lifetime(lesson, follow_up, *_):
    exact, best_fit, *_ = exhibits.lifetime_table(lesson).frame()["Mean years of life"]
    assert (follow_up, round(best_fit, 1)) == (4, 5.4)
    return f"About {exact:.0f} years"


JUDGES = {
    "qalys": ("qalys_lesson", qalys),
    "cost-per-qaly": ("ratio_lesson", cost_per_qaly),
    "discounting": ("discounting_lesson", discounting),
    "streams": ("one_path", streams),
    "plane": ("plane_lesson", plane),
    "false-alarms": ("alarms_lesson", false_alarms),
    "cycles": ("cycles_lesson", cycles),
    "mean-of-draws": ("means_lesson", means),
    "censoring": ("censoring_lesson", censoring),
    "gaps": ("missed_scores_lesson", gaps),
    "visits": ("visits_lesson", visits),
    "confounding": ("confounding_lesson", confounding),
    "crossing-hazards": ("crossing_lesson", crossing),
    "lifetime": ("lifetime_lesson", lifetime),
}


@pytest.mark.parametrize("address", dict.fromkeys([*LESSONS, *JUDGES]))
def test_a_lesson_asks_first_and_its_answer_is_true(address, monkeypatch):
    lesson, (name, judge), calls = LESSONS[address], JUDGES[address], []
    compute = getattr(lessons, name)

    def watched(*sliders):
        calls.append((compute(*sliders), *sliders))
        return calls[-1][0]

    monkeypatch.setattr(lessons, name, watched)
    app = opened(address)
    assert not (calls or app.main.slider or app.success or app.info or app.warning)
    assert 2 <= len(set(lesson.guesses)) == len(lesson.guesses) <= 4
    press(app, lesson.answer)
    assert plain(lesson.why) in app.success[0].value
    assert judge(*calls[0]) == lesson.answer
    for end in ("min", "max"):
        for slider in app.main.slider:
            slider.set_value(type(slider.value)(getattr(slider, end)))
        app.run()
        assert [shown.value for shown in (*app.exception, *app.error)] == [], end


def test_asking_again_hides_the_answer_and_puts_the_sliders_back():
    app = press(opened("qalys"), "Anna's")
    assert "Not quite" in app.warning[0].value
    app.main.slider[0].set_value(15).run()
    assert not press(app, "Ask me again").main.slider
    assert press(app, "Just show me").main.slider[0].value == 10
    assert app.info and not (app.success or app.warning)


def test_qalys_are_years_times_quality():
    lives = {"Zoe": lessons.Life(15, 0.35), "Al": lessons.Life(3, 1.0), "Mo": lessons.Life(7, 0.0)}
    assert lessons.qalys_lesson(lives) == pytest.approx({"Zoe": 5.25, "Al": 3, "Mo": 0})


@pytest.mark.parametrize(
    ("price", "words"),
    [
        (7_000, "Good value: $40,000 ÷ 1.5 = $26,667 a QALY."),
        (8_000, "Just at the threshold: $45,000 ÷ 1.5 = $30,000 a QALY."),
        (9_000, "Poor value: $50,000 ÷ 1.5 = $33,333 a QALY."),
    ],
)
def test_cost_per_qaly_by_hand(price, words):
    """5 × 0.7 − 4 × 0.5 = 1.5 QALYs, worth 45,000. Care in year five takes 5,000, leaving 8,000 a year."""
    lesson = lessons.ratio_lesson(price, 0.7, 30_000)
    assert exhibits.ratio_in_words(lesson) == (words, "The answer changes at a price of $8,000 a year.")
    assert lesson.ratio_at(np.array([2_000, 8_000])) == pytest.approx([10_000, 30_000])


def test_the_censoring_lesson_shows_what_it_claims():
    lesson = lessons.censoring_lesson(0.5, 100, 0)
    plain, complete, on_cost, weighted = lesson.repeated.mean(axis=0) / lesson.truth
    assert max(plain, complete) < 0.85 < 1.15 < on_cost
    assert weighted == pytest.approx(1, abs=0.03)
    assert np.ptp(lessons.censoring_lesson(5.0, 100, 0).repeated, axis=1) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("draw", range(3))
def test_wider_gaps_hide_more_illness_and_the_fit_finds_it(draw):
    rates = np.array([[-0.43, 0.4], [0.4, -0.8]])
    exact, _ = integrate.quad(lambda time: linalg.expm(rates * time)[0, 1], 0, 5)
    by_gap = lessons.visits_lesson(draw).values()
    true, as_seen = np.transpose([lesson.years_ill for lesson in by_gap])
    assert (np.diff(as_seen) < 0).all() and 0.9 < as_seen[0] / true[0] < 1
    for lesson in by_gap:
        assert lesson.fitted.lower < true[0] < lesson.fitted.upper
        assert lesson.fitted.estimate == pytest.approx(exact, abs=3 * lesson.fitted.se.item())


@pytest.mark.parametrize("rate", [0, 0.07])
def test_one_path_equals_its_closed_form(rate):
    analysis, exact = lessons.one_path(4, 3, rate)
    assert analysis.outcomes[0].estimate[0] == pytest.approx(exact)


@pytest.mark.parametrize("se", [0.02, 0.1])
def test_the_mean_of_the_draws_is_the_integral_over_the_rate(se):
    def years(rate):
        return -np.expm1(-100 * rate) / rate

    lesson = lessons.means_lesson(se)
    assert lesson.years == pytest.approx(years(lesson.rates))
    assert lesson.exact == pytest.approx(stats.gamma((0.2 / se) ** 2, scale=se**2 / 0.2).expect(years))
    assert lesson.years.mean() == pytest.approx(lesson.exact, abs=3 * stats.sem(lesson.years))
    assert lesson.years.mean() > lesson.at_the_mean


@pytest.mark.parametrize("sliders", [(0.001, 0.55, 0.995), (0.137, 0.83, 0.8), (0.2, 1, 1)])
def test_the_share_of_alarms_that_are_true_follows_bayes_rule(sliders):
    lesson, (prevalence, sensitivity, specificity) = lessons.alarms_lesson(*sliders), sliders
    p = np.append(prevalence, lesson.prevalences[1:])
    found, alarms = p * sensitivity, (1 - p) * (1 - specificity)
    assert lesson.predictive_values == pytest.approx(found / (found + alarms))
    assert lesson.people[:, 0] == pytest.approx([10_000 * found[0], 10_000 * alarms[0]], abs=0.5 + 1e-9)
    assert lesson.people.sum(axis=1) == pytest.approx([10_000 * prevalence, 10_000 * (1 - prevalence)])

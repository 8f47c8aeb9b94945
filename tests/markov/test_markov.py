"""Markov models, against published results, plain loops, closed forms and simulated patients."""

import numpy as np
import pytest
from helpers import assert_same, mentions, write_life_table
from markov_models import HIV, PRICES, RATES, by_loop, estimates, markov, transition
from scipy import stats

import npvcore
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._parameters.draws import drawn
from npvcore._reporting.exhibits.sensitivity import tornado_table
from npvcore._settings.section import FAMILIES
from npvcore._simulation.markov_trial import simulated_trial

ITEMS = [
    {"name": "Acute", "state": "Ill", "clock": "state", "cost": 8000, "until": 1},
    {"name": "Admission", "state": "Ill", "clock": "state", "cost": 900, "at": 0},
    {"name": "Drug", "state": "Well", "cost": 1200, "after": 1, "until": 5},
    {"name": "Scan", "cost": 700, "at": 3},
]
WEIBULL = transition("Ill Dead", family="weibull", parameters={"shape": 1.6, "scale": 2.5}, clock="state")
EFFECT = {"arm": "New", "from": "Well", "to": "Ill", "hazard_ratio": 0.5, "until": 4}
ARMS = {"arms": ["Old", "New"], "effects": [EFFECT]}


def test_the_hiv_model_gives_its_published_result():
    found = npvcore.analyse(**HIV).to_dict()
    assert found["comparison"]["Both"]["icer"] == pytest.approx(6276, abs=0.5)
    assert found["arms"]["Mono"]["npv"]["estimate"] == pytest.approx(44_663.45, abs=0.01)
    assert found["arms"]["Mono"]["patients"] is None and found["checks"] == {}


@pytest.mark.parametrize("seed", range(12))
def test_any_mix_of_entries_is_the_plain_loop(seed):
    random = np.random.default_rng(seed)
    cycle, counting, competing = (
        random.choice([0.25, 1.0]),
        random.choice(["start", "half", "end"]),
        random.choice(["rates", "death_first"]),
    )
    onset, dying, late, chance, ratio, risk = random.uniform(0.05, 0.3, 6) * [1, 1, 1, 1, 6, 4]
    transitions = [
        transition("Well Ill", rate=onset),
        transition("Well Dead", family="gompertz", parameters={"rate": dying / 5, "shape": 0.1}),
        transition("Well Dead", rate=late / 5, after=3),
        transition("Ill Dead", count=30),
        transition("Ill Ill", count=170),
        transition("Ill Well", probability=chance, until=6),
    ]
    effects = [
        {"to": "Dead", "hazard_ratio": ratio, "after": 2},
        {"from": "Well", "to": "Ill", "relative_risk": risk},
    ]

    def matrix_of(k):
        begin, middle, end = np.array([k, k + 0.5, k + 1]) * cycle
        times = ratio if middle > 2 else 1
        ill, dead = (
            onset * cycle,
            times * (2 * dying * (np.exp(0.1 * end) - np.exp(0.1 * begin)) + late / 5 * cycle * (middle > 3)),
        )
        if competing == "rates":
            ill, dead = np.array([ill, dead]) / (ill + dead) * (1 - np.exp(-ill - dead))
        else:
            ill, dead = (1 - np.exp(-ill)) * np.exp(-dead), 1 - np.exp(-dead)
        recovery = chance * (middle < 6) * (1 if competing == "rates" else 0.85**times)
        matrix = np.array([[0, ill * risk, dead], [recovery, 0, 1 - 0.85**times], [0, 0, 0]])
        return matrix + np.diag(1 - matrix.sum(axis=1))

    first, onsets = {"start": 1, "half": 0.5, "end": 0}[counting], np.outer([3000, 0, 0], [0, 1, 0])
    wanted = [
        by_loop(matrix_of, round(12 / cycle), cycle, first, *prices, 0.04)
        for prices in (([500, 6000, 0], onsets), ([0.9, 0.5, 0], 0))
    ]
    results = markov(transitions, cycle=cycle, counting=counting, competing=competing, effects=effects)
    assert estimates(results)[0, :2] == pytest.approx(wanted, rel=1e-10)


@pytest.mark.parametrize("counting", ["start", "half", "end"])
def test_a_state_clock_is_tunnel_states(counting):
    early, late = ({"probability": p, "clock": "state"} for p in (0.4, 0.1))
    transitions = [
        transition("Well Ill", probability=0.2),
        transition("Ill Dead", until=1, **early),
        transition("Ill Dead", after=1, **late),
    ]
    by_clock = markov(transitions, {"schedule": ITEMS[:2]}, cycle=1, counting=counting)
    tunnel = [
        transition("Well Ill", probability=0.2),
        transition("Ill Dead", probability=0.4),
        transition("Ill Later", rest=True),
        transition("Later Dead", probability=0.1),
    ]
    prices = {
        "state_costs": {"Well": 500, "Ill": 14_000, "Later": 6000},
        "utilities": {"Well": 0.9, "Ill": 0.5, "Later": 0.5},
        "transition_costs": [transition("Well Ill", cost=3900)],
    }
    assert estimates(by_clock) == pytest.approx(estimates(markov(tunnel, prices, cycle=1, counting=counting)))


def test_weights_and_a_horizon_inside_a_cycle():
    transitions, plain = (
        [transition("Well Ill", probability=0.5), transition("Ill Dead", probability=0)],
        {"discount_rate": 0, "utilities": {"Well": 1, "Ill": 0}},
    )
    assert estimates(markov(transitions, plain | {"horizon": 2}, cycle=1, counting=[1 / 3, 4 / 3, 1 / 3]))[
        0, 1
    ] == pytest.approx(1 / 3 + 2 / 3 + 1 / 12)
    assert estimates(markov(transitions, plain | {"horizon": 1.25}, cycle=1))[0, 1] == pytest.approx(
        0.75 + 0.375 / 4
    )


def test_continuous_time_is_the_matrix_exponential():
    rates = {(one["from"], one["to"]): one["rate"] for one in RATES}
    process = npvcore.Process(
        rates=rates,
        state_costs=PRICES["state_costs"],
        transition_costs={("Well", "Ill"): 3000},
        utilities=PRICES["utilities"],
    )
    assert estimates(markov())[0] == pytest.approx(
        list(npvcore.exact(process, horizon=12, discount_rate=0.04).values()), rel=2e-4
    )


def test_shrinking_cycles_converge_on_continuous_time(tmp_path):
    transitions = [*RATES[:2], WEIBULL, transition("Well Dead", population=2)]
    settings = {
        "schedule": ITEMS,
        "population": {"life_table": write_life_table(tmp_path / "t.csv"), "age": 70, "sex": 0.5},
    }
    exact = estimates(markov(transitions, settings, **ARMS))
    errors = [
        np.abs(estimates(markov(transitions, settings, cycle=cycle, **ARMS)) / exact - 1).max()
        for cycle in (1 / 2, 1 / 8, 1 / 64)
    ]
    assert errors[0] > 3 * errors[1] > 12 * errors[2] and errors[2] < 0.005


@pytest.mark.parametrize(
    "timing", [{}, {"cycle": 1}, {"cycle": 0.5, "counting": "start"}, {"cycle": 1, "counting": "end"}]
)
def test_a_simulated_trial_estimates_the_model(timing):
    settings = {"schedule": ITEMS[:3], "discount_rate": 0 if timing else 0.04}
    model = markov([*RATES[:3], WEIBULL], settings, start={"Well": 1}, **ARMS | timing)._analysis
    _, trial = simulated_trial(model, 15_000, 0.3, 1)
    for arm, exact in zip(model.arms, model.outcomes, strict=True):
        found = trial.outcomes[trial.arms.index(arm)]
        assert (np.abs(found.estimate - exact.estimate) < 3.5 * found.se).all()
        assert (found.se < 0.007 * exact.estimate).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_a_fitted_curve_can_be_typed_from_the_json(family):
    stays = npvcore.simulate(npvcore.Process(rates={("Well", "Dead"): 0.3}), 200, follow_up=(2, 6))
    fitted = npvcore.analyse(
        stays, time_unit="years", horizon=12, extrapolation={"start": 0, "family": family}
    )
    fit = fitted.to_dict()["fits"]["All"]["Well"]["Dead"][family]
    transitions = [
        transition("Well Dead", family=family, parameters=fit["parameters"], knots=fit.get("knots", []))
    ]
    assert estimates(npvcore.analyse(cohort={"moves": transitions}, horizon=12))[0, 2] == pytest.approx(
        estimates(fitted)[0, 2], rel=1e-3
    )


def test_a_multiple_of_mortality_acts_on_each_sex(tmp_path):
    table = write_life_table(tmp_path / "t.csv", lambda age, sex: 0.1 if sex == "male" else 0.02)
    results = npvcore.analyse(
        cohort={"moves": [transition("Well Dead", population=3)], "cycle": 1},
        horizon=10,
        population={"life_table": table, "age": 50, "sex": 0.3},
    )
    assert results.probabilities([10]).estimate[0] == pytest.approx(0.3 * np.exp(-0.6) + 0.7 * np.exp(-3))


def one_cycle(*transitions, **cohort):
    """The share who have died, as life-years lost."""
    return npvcore.analyse(
        cohort={"moves": transitions, "cycle": 1, "counting": "end", "draws": 20_000} | cohort, horizon=1
    ).to_dict()


@pytest.mark.parametrize(
    ("transitions", "effects", "alive"),
    [
        ([transition("Well Dead", count=12), transition("Well Well", count=28)], [], stats.beta(28, 12).ppf),
        ([transition("Well Dead", probability=0.2, se=0.08)], [], stats.beta(19.2, 4.8).ppf),
        (
            [transition("Well Dead", rate=0.5, se=0.25)],
            [],
            lambda q: np.exp(-stats.gamma(4, scale=0.125).isf(q)),
        ),
        (
            [transition("Well Dead", probability=0.2)],
            [{"relative_risk": 1, "lower": 0.5, "upper": 2}],
            lambda q: [0.6, 0.9],
        ),
    ],
)
def test_each_kind_of_number_has_its_distribution(transitions, effects, alive):
    years = one_cycle(*transitions, effects=effects)["arms"]["All"]["life_years"]
    assert [years["lower"], years["upper"]] == pytest.approx(alive(np.array([0.025, 0.975])), rel=0.02)


def test_a_name_or_a_shared_entry_is_one_draw():
    def error_of_the_gain(*transitions):
        return one_cycle(*transitions, arms=["A", "B"])["decision"]["increments"]["B"]["effect"]["se"]

    uncertain = transition("Well Dead", probability=0.2, se=0.05)
    assert error_of_the_gain(uncertain) == 0
    assert error_of_the_gain(*(uncertain | {"arm": arm, "name": "Same"} for arm in "AB")) == 0
    assert error_of_the_gain(*(uncertain | {"arm": arm} for arm in "AB")) == pytest.approx(
        0.05 * 2**0.5, rel=0.03
    )


def test_draws_that_do_not_fit_are_scaled_and_counted():
    found = one_cycle(
        transition("Well Dead", probability=0.5), effects=[{"relative_risk": 1, "lower": 0.5, "upper": 2}]
    )
    (warning,) = [text for text in found["warnings"] if "scaled" in text]
    assert int(warning.split()[1]) == pytest.approx(500, abs=70)
    assert found["arms"]["All"]["life_years"]["lower"] >= 0


def test_the_tornado_names_the_ends_that_do_not_fit():
    def note(chance, **entry):
        transitions = [
            transition("Well Ill", probability=chance),
            transition("Well Dead", probability=0.1),
            RATES[-1],
        ]
        results = markov(
            [*transitions, transition("Well Dead", probability=0.5, after=100) | entry], cycle=1, **ARMS
        )
        return tornado_table(Appraisal.of(results._analysis), 1, 0).note

    assert "over 1: Probability of Well → Ill stops at 0.9." in note(0.8)
    assert "stops at" not in note(0.7) and "no result" not in note(0.7)
    assert "over 1: Horizon (years) stops at 13." in note(0.45, after=13)


def test_each_draw_in_continuous_time_is_the_closed_form():
    analysis = npvcore.analyse(
        cohort={"moves": [transition("Well Dead", rate=0.5, se=0.1)]}, horizon=30
    )._analysis
    (rates,) = drawn(analysis.model.parameters, 2000, seed=1).values()
    years = analysis.sampled.replicates[:, 0, analysis.layout.life_time[0]]
    assert years == pytest.approx(-np.expm1(-30 * rates) / rates, rel=1e-3)


def test_with_nothing_uncertain_there_is_no_interval_and_no_chance():
    results = markov(**ARMS)
    found = results.to_dict()
    assert found["arms"]["New"]["npv"]["se"] is None and found["arms"]["New"]["survival"]["upper"][0] is None
    assert found["decision"]["chance_best"] == {"Old": None, "New": None}
    assert "no interval and no chance" in results.summary


def test_a_price_is_drawn_and_its_partial_information_is_the_normal_loss():
    drawn = [
        {"kind": "initial_cost", "arm": "New", "distribution": "normal", "se": 4000},
        {"kind": "initial_cost", "arm": "Old", "distribution": "normal", "se": 1500},
    ]
    settings = {
        "arms": {"New": {"initial_cost": 20_000}, "Old": {"initial_cost": 100}},
        "decision": {"threshold": 30_000, "parameters": drawn},
    }
    found = markov(
        [*RATES[:3], transition("Ill Dead", rate=0.25, se=1e-6)], settings, cycle=1, draws=40_000, **ARMS
    ).to_dict()
    assert found["arms"]["New"]["npv"]["se"] == pytest.approx(4000, rel=0.02)
    gap, partial = (
        abs(found["decision"]["increments"]["New"]["net_benefit"]["estimate"]),
        found["decision"]["partial_information"],
    )
    for arm, se in (("New", 4000), ("Old", 1500)):
        loss = se * stats.norm.pdf(gap / se) - gap * stats.norm.sf(gap / se)
        assert partial[f"Cost at the start ({arm})"] == pytest.approx(loss, rel=0.08, abs=10)
    assert partial["Cost at the start (New)"] > 300 and partial["Rate of Ill → Dead"] < 1


@pytest.mark.parametrize("timing", [{}, {"cycle": 1}])
def test_the_tornado_and_scenarios_are_the_model_with_that_number(timing):
    def benefit(results):
        return (
            Appraisal.of(results._analysis).joint.increment(1, 0).net_benefit(np.array([50_000])).estimate[0]
        )

    ranges = [{"kind": "number", "name": "Scale of Ill → Dead", "low": 1.5, "high": 4}]
    scenarios = {
        "Weak": {"cohort": {"effects": [{"arm": "New", "hazard_ratio": 0.6}]}},
        "Quick": {"cohort": {"moves": [transition("Ill Dead", parameters={"scale": 1.5})]}},
    }
    results = markov(
        [*RATES[:3], WEIBULL], {"decision": {"parameters": ranges}, "scenarios": scenarios}, **ARMS | timing
    )
    tornado, varied = results.table("tornado").set_index("Parameter"), results.to_dict()["scenarios"]
    weak = markov([*RATES[:3], WEIBULL], **ARMS | timing | {"effects": [EFFECT | {"hazard_ratio": 0.6}]})
    quick = markov([*RATES[:3], WEIBULL | {"parameters": {"shape": 1.6, "scale": 1.5}}], **ARMS | timing)
    for name, direct, label, end in (
        ("Weak", weak, "Hazard ratio of Well → Ill (New, to year 4)", "high"),
        ("Quick", quick, "Scale of Ill → Dead", "low"),
    ):
        assert varied[name]["decision"]["increments"]["New"]["net_benefit"]["estimate"] == pytest.approx(
            benefit(direct)
        )
        assert tornado.loc[label, f"Net benefit at {end}"] == pytest.approx(
            benefit(direct), rel=1e-9 if timing else 0.01
        )


def test_future_cost_and_the_budget_follow_from_the_same_model():
    results = markov(settings={"budget": {"patients": [10], "shares": {"New": [1]}}}, cycle=1, **ARMS)
    later = results.future_cost(5).query("arm == 'New' and state == 'Ill'").estimate.item()
    assert later == pytest.approx(estimates(markov(settings={"horizon": 7}, cycle=1, start={"Ill": 1}))[0, 0])
    first_year = estimates(results.revised(horizon=1, discount_rate=0))[:, 0]
    assert results.to_dict()["budget"]["total"]["estimate"] == pytest.approx(10 * np.diff(first_year)[0])


def test_a_saved_model_keeps_its_life_table_and_its_draws(tmp_path):
    table = tmp_path / "t.csv"
    results = markov(
        [*RATES[:2], transition("Ill Dead", population=5, se=1)],
        {"population": {"life_table": write_life_table(table), "age": 70, "sex": 1}},
        cycle=0.5,
        **ARMS,
    )
    results.save(tmp_path / "a.npvcore")
    table.unlink()
    assert_same(npvcore.run(tmp_path / "a.npvcore").to_dict(), results.to_dict())


@pytest.mark.parametrize(
    ("transitions", "cohort", "words"),
    [
        ([transition("Well Dead", probability=20)], {}, "Type 20% as 0.2"),
        (
            [transition("Well Ill", probability=0.7), transition("Well Dead", probability=0.6, after=3)],
            {},
            '"Well" in All add up to 1.3 in cycle 4',
        ),
        ([transition("Well Dead", rate=-0.1)], {}, "Check its sign"),
        ([transition("Well Dead", rate=0.1), transition("Ill Dead", rate=0.1)], {}, "Nobody starts in Ill"),
        (
            [transition("Well Dead", rate=0.1)],
            {"effects": [{"hazard_ratio": 0.5, "lower": 0.6, "upper": 0.9}]},
            "hold it",
        ),
        ([transition("Well Dead", rate=0.1)], {"cycle": 1e-5}, "Lengthen the cycle"),
        ([transition("Well Dead", rate=0.1)], {"draws": 10**9}, "Under 2,000"),
        ([transition("Well Dead", rate=0.1, se=0.01)], {"draws": 100_000, "cycle": 0.001}, "fewer draws"),
        ([transition("Well Dead", probability=0.1)], {"cycle": None}, "needs cycles"),
        ([transition("Well Dead", probability=0.1, rate=0.1)], {}, "probability and rate"),
        ([transition("Well Dead", probability=0.1, se=0.5)], {}, "smaller error"),
        (
            [transition("Well Well", probability=0.9), transition("Well Dead", probability=0.1)],
            {},
            "remainder",
        ),
        ([transition("Well Dead", population=1)], {}, "no life table"),
        ([transition("Well Dead", family="weibull", parameters={"shape": 1})], {}, "scale and shape"),
        ([transition("Well Dead", rest=True), transition("Well Ill", rest=True)], {}, "take the rest"),
        ([transition("Well Dead", rate=0.1)], {"start": {"Well": 0.5}}, "add up to 0.5"),
        ([transition("Well Dead", rate=0.1)], {"counting": [1, 1]}, "2 weights"),
    ],
)
def test_bad_input_gets_the_cause_and_the_remedy(transitions, cohort, words):
    with pytest.raises(npvcore.InputError) as refusal:
        npvcore.analyse(cohort={"moves": transitions, "cycle": 1} | cohort, horizon=12)
    assert words in str(refusal.value) and ". " in str(refusal.value)


@pytest.mark.parametrize(
    ("settings", "cohort", "words"),
    [
        ({"extrapolation": {}, "inference": {"bootstrap": 5}}, {}, "extrapolation, inference.bootstrap"),
        ({"population": {"life_table": "uk", "age": 60, "sex": 1}}, {}, "sets no floor"),
        ({}, {"counting": "end"}, "Time is continuous"),
        ({}, {"cycle": 1, "competing": "death_first", "moves": [RATES[0], RATES[3]]}, "changes nothing"),
        ({}, {"effects": [{"from": "Dead", "hazard_ratio": 2}]}, "names no transition"),
    ],
)
def test_what_is_not_used_is_said(settings, cohort, words):
    assert mentions(markov(settings=settings, **cohort).warnings, words)


@pytest.mark.parametrize(
    ("keys", "path"),
    [({"counting": "midway"}, "cohort.counting"), ({"counting": ["a"]}, "cohort.counting.1")],
)
def test_a_setting_of_two_possible_types_is_refused_once_by_its_own_name(keys, path):
    with pytest.raises(npvcore.InputError) as caught:
        markov(cycle=1, **keys)
    assert str(caught.value).endswith(f"The setting is {path}.") and "\n" not in str(caught.value)


def test_arms_with_the_same_formulas_share_a_trace_and_others_do_not():
    rates = {"A": "2 * r", "B": "2 * r", "C": "r + 0.1"}
    results = npvcore.analyse(
        cohort={
            "arms": list(rates),
            "cycle": 1,
            "moves": [transition("Well Dead", rate=rate, arm=arm) for arm, rate in rates.items()],
        },
        parameters={"r": {"value": 0.1, "distribution": "gamma", "se": 0.02}},
        horizon=5,
    )
    first, second, third = results._analysis.model.traces()
    assert first is second is not third
    years = results._analysis.sampled.replicates[..., results._analysis.layout.life_time[0]]
    assert years[:, 0].std() == pytest.approx(2 * years[:, 2].std(), rel=0.05)

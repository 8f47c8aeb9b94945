"""Records with gaps, against hand calculations, dense algebra and numerical derivatives."""

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, assert_same, mentions, refusal, remedied, result, table, trial
from scipy.optimize import minimize

import npvcore
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.sensitivity import Sensitivity
from npvcore._data.histories.missed import missed_scores
from npvcore._estimation.imputation import mixed_model
from npvcore._valuation.covariance import independent

COVERED = {"columns": {"cost_until": "until"}}
COX = {"method": "regression", "covariates": ["x"]}
MODELLED = {"measured_utilities": "model"}
FOR_LIFE = {"horizon": 20, "extrapolation": {"family": "exponential", "start": 3}}
FOUR = table("""
    id,until,from,to,start,stop
    1,1,Well,,0,4
    2,2,Well,Ill,0,2.5
    2,2,Ill,,2.5,4
    3,4,Well,Ill,0,1
    3,4,Ill,Dead,1,3
    4,0.5,Well,Dead,0,2
""")
FOUR_BILLS = table("""
    id,start,stop,cost
    1,0,0,10
    1,0,1,100
    2,0,2,600
    3,0,1,200
    3,1,1,50
    3,1,3,2000
    4,0,0.5,300
""")


def npv(found, arm="All"):
    return found["arms"][arm]["npv"]["estimate"]


def with_gaps(patients=70, seed=3):
    """Cover that ends, bills in categories, scores with dropout, times of stopping, and sampling weights."""
    random, stays = np.random.default_rng(seed), trial(patients, seed, (2, 6), hazard_effect=0.3)
    stays, count = stays.drop(columns=["sojourn_cost", "transition_cost"]), 2 * patients + 1
    stays = stays.assign(
        until=random.exponential(5, count)[stays.id],
        stopped=random.exponential(4, count)[stays.id],
        survey=random.uniform(0.5, 2, count)[stays.id],
    )
    rows = stays[stays.start < stays.until]
    end = np.minimum(rows.stop, rows.until)
    bills = pd.concat(
        [
            rows[["id", "start"]].assign(stop=end, cost=(end - rows.start) * 900, category="Care"),
            rows[["id"]].assign(start=end, stop=end, cost=400.0, category="Drugs"),
            rows[rows.start == 0][["id"]].assign(start=0.0, stop=0.0, cost=70.0, category="Drugs"),
        ]
    )
    bills["cost"] *= random.gamma(3, 1 / 3, len(bills))
    visits = np.arange(0, 6, 0.5)
    stay, visit = np.nonzero(
        (stays.start.to_numpy()[:, None] <= visits) & (stays.stop.to_numpy()[:, None] > visits)
    )
    seen, apart = stays.iloc[stay], np.abs(visits[:, None] - visits)
    own = random.multivariate_normal(0 * visits, 0.004 + 0.004 * 0.4**apart + 0.002 * (apart == 0), count)
    utility = (np.where(seen["from"] == "Well", 0.65, 0.4) + 0.03 * seen.x + own[seen.id, visit]).clip(
        upper=1
    )
    scores = seen[["id"]].assign(time=visits[visit], utility=utility)
    return stays, bills[bills.id % 9 > 0], scores[(visit == 0) | (random.random(len(visit)) < 0.7)]


def visits_with_gaps(patients=160, seed=4):
    random = np.random.default_rng(seed)
    level = random.normal(size=(patients, 1)) + 0.6 * random.normal(size=(patients, 4))
    frame = pd.DataFrame(
        np.hstack([900 + 150 * level, 0.3 + 0.04 * level]),
        columns=[kind + time for kind in "cq" for time in "0123"],
    )
    frame = frame.mask((random.random(frame.shape) < 0.25) & ~frame.columns.str.endswith("0"))
    visits = [{"time": 0, "cost": "c0", "utility": "q0"}]
    visits += [{"time": time / 2, "cost": f"c{time}", "qaly": f"q{time}"} for time in (1, 2, 3)]
    others = {
        "id": np.arange(patients),
        "x": random.normal(size=patients),
        "survey": random.uniform(0.5, 2, patients),
    }
    frame = frame.assign(arm=np.where(np.arange(patients) % 2, "New", "Control"), **others)
    return frame, {"layout": "visits", "visits": visits, "blank_costs": "model"}


def test_costs_come_from_the_covered_and_probabilities_from_everyone():
    found = analyse(FOUR, ledger=FOUR_BILLS, data=COVERED, horizon=2, discount_rate=0)
    start, well = 10 / 4, 0.5 * (100 + 300 + 200 + 600) / 4 + 0.5 * (100 + 300 + 200) / 3 + 0.75 * 300
    assert npv(found.to_dict()) == pytest.approx(start + well + 50 / 4 + 1000 / 4)
    assert not mentions(found.warnings, "nobody there is covered")


def test_a_state_with_nobody_covered_takes_the_nearest_period_and_a_transition_the_mean():
    """Nobody covered is Well after 2, or Ill after 3. Patient 2 falls ill uncovered."""
    early, late = (
        analyse(FOUR, ledger=FOUR_BILLS, data=COVERED, horizon=end, discount_rate=0) for end in (2, 4)
    )
    well, ill = 300 * (0.5 * 0.5 + 1.5 * 0.25), 1000 * (0.5 * 0.25 + 0.5 * 0.5 + 1 * 0.25)
    assert npv(late.to_dict()) - npv(early.to_dict()) == pytest.approx(well + ill + 50 / 4)
    assert all(mentions(late.warnings, state, "nearest period") for state in ("Well", "Ill"))


def test_a_state_that_is_never_covered_is_warned_of():
    bills = FOUR_BILLS[FOUR_BILLS.stop <= 1].query("start < 1")
    found = analyse(FOUR.assign(until=FOUR.until.clip(upper=1)), ledger=bills, data=COVERED)
    assert mentions(found.warnings, '"Ill"', "adds no observed cost")


@pytest.mark.parametrize("model", [{}, COX])
def test_with_nothing_missing_each_method_gives_the_plain_result(model):
    stays = trial(60, hazard_effect=0.3).assign(until=99.0, stopped=np.nan)
    visits, item = np.arange(0, 9, 0.5), {"name": "Drug", "state": "Well", "cost": 500}
    stay, visit = np.nonzero(
        (stays.start.to_numpy()[:, None] <= visits) & (stays.stop.to_numpy()[:, None] > visits)
    )
    scores = pd.DataFrame(
        {"id": stays.id.to_numpy()[stay], "time": visits[visit], "utility": np.cos(stay) ** 2}
    )
    plain = result(
        stays, scores=scores, model=model, valuation={"measured_utilities": "curve", "schedule": [item]}
    )
    valuation = MODELLED | {"missing_shift": -0.3, "schedule": [item | {"stops": "stopped"}]}
    found = result(
        stays, scores=scores, model=model, valuation=valuation, data=COVERED | {"blank_costs": "model"}
    )
    for arm, of_arm in plain["arms"].items():
        assert_same(
            {key: found["arms"][arm][key] for key in ("npv", "qaly")},
            {key: of_arm[key] for key in ("npv", "qaly")},
            1e-6,
        )


@pytest.mark.parametrize("model", [{}, COX | {"covariates": []}])
def test_a_level_rate_is_recovered_whoever_is_covered_and_carried_past_the_data(model):
    stays = with_gaps()[0]
    rows = stays[stays.start < stays.until].assign(stop=lambda rows: np.minimum(rows.stop, rows.until))
    bills = rows[["id", "start", "stop"]].assign(
        cost=(rows.stop - rows.start) * np.where(rows["from"] == "Ill", 800, 50)
    )
    billed = result(stays, ledger=bills, data=COVERED, model=model, **FOR_LIFE)
    typed = result(stays, valuation={"state_costs": {"Ill": 800, "Well": 50}}, model=model, **FOR_LIFE)
    assert_same(billed["arms"]["New"]["npv"], typed["arms"]["New"]["npv"], 1e-5)


def test_a_total_is_for_the_time_that_is_covered():
    frame = pd.DataFrame({"time": [4, 4], "dead": [0, 0], "total_cost": [100, 1200], "until": [1, 4]})
    data = COVERED | {"layout": "wide", "events": {"Dead": {"time": "time", "status": "dead"}}}
    assert npv(result(frame, data=data, discount_rate=0)) == pytest.approx((100 + 300) / 2 + 3 * 300)


def test_a_patient_with_no_bill_is_warned_of_or_left_to_the_others():
    keys = {"ledger": FOUR_BILLS.query("id != 4"), "horizon": 1, "discount_rate": 0}
    assert mentions(analyse(FOUR, **keys).warnings, "no bill for 1 patient", "data.unbilled")
    assert npv(remedied(FOUR, "unknown", **keys).to_dict()) == pytest.approx(
        (10 + 100 + 300 + 200) / 3 + 50 / 4
    )


def test_bad_cover_gets_its_cause_and_its_remedy():
    late = refusal(FOUR.assign(until=FOUR.until.where(FOUR.id != 2, -1)), ledger=FOUR_BILLS, data=COVERED)
    assert late.patients == ("2",) and "before the patient is first seen" in str(late)
    stray = refusal(FOUR.assign(until=0.7), ledger=FOUR_BILLS, data=COVERED)
    assert "after the end of the patient's cover" in str(stray) and stray.setting == "data.stray_bills"
    arms = FOUR.assign(arm=np.where(FOUR.id > 2, "B", "A"))
    nobody = refusal(arms, ledger=FOUR_BILLS.query("id < 3"), data={"unbilled": "unknown"})
    assert "Nobody in B" in str(nobody) and 'unbilled = "zero"' in str(nobody)


def test_an_item_ends_when_each_patient_stops_and_a_blank_is_no_stop():
    stays = FOUR.assign(stopped=FOUR.id.map({1: np.nan, 2: 0.25, 3: 3, 4: 0}))
    items = [
        {"name": "Drug", "cost": 100, "stops": "stopped"},
        {"name": "Scan", "cost": 8, "at": 0.5, "stops": "stopped"},
    ]
    found = result(stays, valuation={"schedule": items}, horizon=2, discount_rate=0)
    assert npv(found) == pytest.approx(100 * (2 + 0.25 + 2 + 0) / 4 + 8 * 2 / 4)
    assert refusal(stays.assign(stopped=-1), valuation={"schedule": items}).patients == tuple("1234")


@pytest.mark.parametrize("state", [None, "Well", "Ill"])
def test_past_the_data_patients_go_on_stopping(state):
    """Stopping at 0.3 a year, whatever the state, is discounting at 0.3."""
    stays, item = trial(30_000, follow_up=(3, 5)), {"name": "Drug", "cost": 1.0, "state": state}
    stays = stays.drop(columns=["sojourn_cost", "transition_cost"])
    stays["stopped"] = np.random.default_rng(0).exponential(1 / 0.3, stays.id.max() + 1)[stays.id]

    def past_the_data(item, rate):
        keys = {
            "valuation": {"schedule": [item]},
            "discount_rate": rate,
            "extrapolation": FOR_LIFE["extrapolation"],
        }
        return np.subtract(
            *(analyse(stays, horizon=end, **keys)._analysis.outcomes[1].estimate[0] for end in (20, 3))
        )

    assert past_the_data(item | {"stops": "stopped"}, 0) == pytest.approx(past_the_data(item, 0.3), rel=0.04)


def test_the_model_of_scores_is_the_dense_maximum_likelihood():
    random, patient = np.random.default_rng(1), np.repeat(np.arange(60), 5)
    time = np.sort(random.uniform(0, 5, (60, 5))).ravel()
    terms, apart, same = (
        np.column_stack([patient >= 0, random.normal(size=300)]),
        np.abs(time[:, None] - time),
        patient[:, None] == patient,
    )

    def covariance(theta):
        return same * (theta[0] + theta[1] * theta[3] ** apart) + theta[2] * np.eye(300)

    value, seen = (
        random.multivariate_normal(terms @ [2, 1], covariance([1, 1, 0.5, 0.5])),
        random.random(300) < 0.75,
    )

    def fitted(theta):
        whole = covariance(theta)
        inverted = np.linalg.inv(whole[seen][:, seen])
        beta = np.linalg.solve(terms[seen].T @ inverted @ terms[seen], terms[seen].T @ inverted @ value[seen])
        errors = (value - terms @ beta)[seen]
        return errors @ inverted @ errors - np.linalg.slogdet(inverted)[1], (
            terms @ beta + whole[:, seen] @ inverted @ errors
        )[~seen]

    best = minimize(
        lambda theta: fitted(theta)[0], [1, 1, 0.5, 0.5], bounds=[(1e-9, 9)] * 3 + [(0.01, 0.99)], tol=1e-13
    )
    model = mixed_model.MixedModel(patient, time, np.where(seen, value, np.nan), terms, [], np.ones(60))
    assert model.imputed().values == pytest.approx(fitted(best.x)[1], abs=1e-3)


def two_scored(scores, **valuation):
    stays = table("id,from,to,start,stop\n1,Well,,0,3.2\n2,Well,Dead,0,2\n3,Well,,0,1.5\n4,Well,,0,2")
    return analyse(
        stays, scores=table(f"id,time,utility\n{scores}"), horizon=1, discount_rate=0, valuation=valuation
    )


@pytest.mark.parametrize(
    ("scores", "gaps"),
    [
        ("1,0,.5\n1,1,.6\n2,0,.5\n3,0,.7\n3,1,.4\n4,1.1,.5", [(0, 2), (0, 3), (1, 1), (3, 0), (3, 2)]),
        (
            "1,0.1,.5\n1,1.1,.6\n1,3.1,.6\n2,0.2,.5\n2,1.2,.7\n3,1.3,.4\n4,0.3,.5\n4,1.25,.5",
            [(0, 2.1), (2, 0.3)],
        ),
    ],
)
def test_a_gap_is_a_visit_that_a_living_followed_patient_missed(scores, gaps):
    missed = missed_scores(two_scored(scores)._analysis.records.histories)
    assert sorted(zip(missed.patient, missed.time.round(6), strict=True)) == gaps


def test_a_shift_is_added_to_the_filled_scores_alone():
    """Patients 2 and 4 each miss one end of the first year, so the shift counts for half of their year."""
    scores = "1,0,.5\n1,1,.6\n2,0,.5\n3,0,.7\n3,1,.4\n4,1,.5"
    plain, shifted = (two_scored(scores, **MODELLED, missing_shift=shift).to_dict() for shift in (0, -0.2))
    assert shifted["arms"]["All"]["qaly"]["estimate"] - plain["arms"]["All"]["qaly"][
        "estimate"
    ] == pytest.approx(-0.2 / 4)
    assert mentions(two_scored(scores, missing_shift=0.1).warnings, "shift of those is not used")


def test_the_tornado_and_the_tipping_shift_are_those_of_a_rerun():
    stays, _, scores = with_gaps()
    results = analyse(stays, scores=scores, valuation=MODELLED | {"arms": {"New": {"initial_cost": 90}}})

    def benefits(shift):
        other = Appraisal.of(results.revised(valuation={"missing_shift": shift})._analysis)
        return other.joint.net_benefit(other.threshold)

    sensitivity = Sensitivity.of(Appraisal.of(results._analysis))
    assert np.ptp(benefits(sensitivity.tipping_shifts[0].shift)) == pytest.approx(0, abs=1e-6)
    rows = zip(results._analysis.inputs.table, sensitivity.tornado, strict=True)
    bars = {one.label: (one.ends[0], at[0]) for one, at in rows}
    assert bars["Shift in the missed scores"][1] == pytest.approx(benefits(-0.1))
    low, at_low = bars["Utility of Ill (New)"]
    own = {"New": {"initial_cost": 90, "utilities": {"Ill": low}}}
    typed = Appraisal.of(results.revised(valuation={"arms": own})._analysis)
    assert at_low == pytest.approx(typed.joint.net_benefit(typed.threshold))


def test_a_model_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(mixed_model, "_MOST_ITERATIONS", 1)
    stays, _, scores = with_gaps()
    error = str(refusal(stays, scores=scores, valuation=MODELLED))
    assert "does not converge" in error and 'measured_utilities = "curve"' in error


def test_blank_costs_and_totals_are_least_squares_on_the_earlier_ones():
    frame, data = visits_with_gaps()
    found, arm = (
        result(frame, data=data, valuation=MODELLED, horizon=1.5, discount_rate=0),
        frame[frame.arm == "New"].copy(),
    )
    for kind, name in (("c", "npv"), ("q", "qaly")):
        for time in (1, 2, 3):
            x = np.column_stack(
                [arm.id >= 0, arm.c0, arm.q0, *(arm[f"{kind}{earlier}"] for earlier in range(1, time))]
            ).astype(float)
            y = arm[f"{kind}{time}"]
            arm[y.name] = y.fillna(
                pd.Series(x @ np.linalg.lstsq(x[y.notna()], y.dropna(), rcond=None)[0], y.index)
            )
        assert found["arms"]["New"][name]["estimate"] == pytest.approx(
            arm[[kind + time for time in "123"]].sum(axis=1).mean(), rel=1e-5
        )


def test_mean_scores_are_adjusted_for_the_covariates():
    """The scores depend on x and on the state alone, so the adjusted means are the same in both arms."""
    stays, _, scores = with_gaps()
    stays["x"] += 1.0 * (stays.arm == "New")
    rows = stays[stays.stop > stays.start]
    scores = rows[["id"]].assign(
        time=rows.start, utility=np.where(rows["from"] == "Well", 0.6, 0.3) + 0.05 * rows.x
    )
    found = analyse(
        stays, scores=scores, model=COX, valuation={"measured_utilities": "state_by_arm"}
    )._analysis
    control, new = found.records.state_utilities().means
    assert control == pytest.approx(new) and control[0] == pytest.approx(
        scores.utility[rows["from"] == "Well"].mean()
    )


def test_a_curved_covariate_is_r_s_natural_spline(r):
    stays = trial(150, hazard_effect=0.5)
    found = analyse(stays, model=COX | {"curved": ["x"]})._analysis.records.regression.events.design
    knots = (
        ", ".join(map(str, found.covariates["x"].knots[1:-1])),
        ", ".join(map(str, found.covariates["x"].knots[::3])),
    )
    x = pd.DataFrame({"x": found.values("x", found.by_patient)[:, 0]})
    theirs = r(
        x, f"cbind(1, splines::ns(d$x, knots = c({knots[0]}), Boundary.knots = c({knots[1]})))"
    ).to_numpy()
    assert found.by_patient.shape[1] == 3
    assert theirs @ np.linalg.lstsq(theirs, found.by_patient, rcond=None)[0] == pytest.approx(
        found.by_patient, abs=1e-8
    )
    assert mentions(analyse(stays, model={"curved": ["x"]}).warnings, "No curve is fitted to x")


STOPS = [
    {"name": "Drug", "cost": 900, "stops": "stopped", "until": 9},
    {"name": "Care", "state": "Ill", "cost": 500, "stops": "stopped"},
]


@pytest.mark.parametrize(
    ("kind", "keys", "room"),
    [
        ("states", {}, 1e-3),
        ("states", {"model": {"balance": ["x"], "censoring_covariates": ["x"]}}, 1e-3),
        ("states", {"model": COX | {"curved": ["x"]}}, 1e-3),
        ("states", {"model": {"start_state": "Ill"}, "valuation": {"schedule": []}}, 1e-3),
        (
            "states",
            {"model": COX | {"profile": {"x": 0.5}}, "valuation": {"measured_utilities": "state_by_arm"}},
            1e-3,
        ),
        ("states", FOR_LIFE, 0.03),
        ("visits", {"model": {"balance": ["x"]}}, 1e-3),
        ("visits", {"model": COX}, 0.05),
    ],
)
def test_the_errors_allow_for_every_fit(kind, keys, room):
    """Influences are derivatives by the patients' sampling weights."""
    if kind == "states":
        stays, bills, scores = with_gaps()
        usual = {"ledger": bills, "scores": scores, "data": COVERED | {"unbilled": "unknown"}}
    else:
        stays, data = visits_with_gaps()
        usual = {"data": data, "horizon": 1.5}
    valuation = (
        MODELLED | {"missing_shift": -0.1, "schedule": STOPS * (kind == "states")} | keys.get("valuation", {})
    )
    keys = usual | keys | {"valuation": valuation, "model": keys.get("model", {}) | {"weights": "survey"}}
    analysis = analyse(stays, **keys)._analysis
    route, horizon, rates, histories = (
        analysis.model._priced,
        analysis.horizon,
        analysis.rates,
        analysis.records.histories,
    )
    upstream = route.upstream(lambda other: other.quantities(np.array([horizon]), rates)[:, 0])
    (part,) = independent(route.influences(route.start, horizon, rates), route.weighting, upstream)
    rows = np.vstack([part.rows, 0 * part.rows[0]])[part.index]
    direction = np.random.default_rng(0).normal(size=len(histories))
    change = stays.id.astype(str).map(
        dict(zip(histories.patient_ids(np.arange(len(histories))), direction, strict=True))
    )
    up, down = (
        analyse(stays.assign(survey=stays.survey * np.exp(step * change)), **keys)._analysis.values
        for step in (1e-3, -1e-3)
    )
    errors = np.linalg.norm(rows, axis=2)
    assert (np.abs(rows @ direction - (up - down) / 2e-3) <= 5 * room * errors + 1e-7).all()


def test_a_bootstrap_agrees_with_the_analytic_errors():
    stays, bills, scores = with_gaps()
    keys = {
        "ledger": bills,
        "scores": scores,
        "data": COVERED | {"unbilled": "unknown"},
        "valuation": MODELLED | {"schedule": STOPS},
    }
    analytic, drawn = (analyse(stays, **keys, inference={"bootstrap": count})._analysis for count in (0, 200))
    assert drawn.outcomes[1].se == pytest.approx(analytic.outcomes[1].se, rel=0.15)


def test_a_slider_refits_nothing(monkeypatch):
    stays, _, scores = with_gaps()
    results = analyse(stays, scores=scores, valuation=MODELLED)
    monkeypatch.setattr(mixed_model.MixedModel, "__init__", None)
    other = results.revised(valuation={"missing_shift": -0.2, "discount_rate": 0.1, "horizon": 3})
    assert isinstance(other, npvcore.Results) and other._analysis.outcomes[0].se[1] > 0

"""What each lesson shows once its question is answered."""

import streamlit as st

from npvcore._analysis.checks.review import Review
from npvcore._analysis.verdict.verdict import Verdict
from npvcore._analysis.verdict.wording import Wording
from npvcore._dashboard.state import session
from npvcore._dashboard.widgets import controls, show
from npvcore._dashboard.widgets.glossary import HELP
from npvcore._reporting.exhibits import balance, costs, data, markov
from npvcore._reporting.exhibits import lessons as exhibits
from npvcore._simulation import lessons


def qalys() -> None:
    st.markdown(
        "A **QALY** is one year in full health. A year in worse health counts for less, by its **quality**, "
        "which is also called its utility. Draw a life with the years along and the quality up, and its "
        "QALYs are the **area**. So a treatment can add QALYs by making a life longer, or better, or both."
    )
    lives = {}
    for cell, (name, years, quality) in zip(st.columns(2), (("Anna", 10, 0.5), ("Ben", 6, 0.9)), strict=True):
        with cell, st.container(horizontal=True, gap="medium"):
            lives[name] = lessons.Life(
                _slider(f"{name}'s years", f"{name} years", years, 1, lessons.LONGEST_LIFE, 1),
                _slider(f"{name}'s quality", f"{name} quality", quality, 0.0, 1.0, 0.05, HELP["utility"]),
            )
    show.charts(exhibits.life_charts(lives, lessons.qalys_lesson(lives)), 300)
    words = (
        "If health changes, work out each stretch of the life and add them up. Nothing is discounted here."
    )
    show.formula(r"\text{QALYs} = \text{years} \times \text{quality}", words)


def cost_per_qaly() -> None:
    usual, care = lessons.USUAL_LIFE, exhibits.dollars(lessons.USUAL_LIFE.yearly_cost)
    st.markdown(
        "Divide the extra, or **incremental**, cost by the incremental QALYs, and you have the cost per "
        "QALY: the incremental cost-effectiveness ratio (**ICER**). The **threshold** is the most that a "
        "QALY is worth paying for, since the money could buy health elsewhere. Lower the price until the "
        "answer changes."
    )
    show.caption(
        f"With usual care, a patient lives {usual.years} years at a quality of {usual.quality}. With the "
        f"drug, they live {lessons.YEARS_ON_DRUG}. Care costs {care} a year either way, and nothing is "
        "discounted."
    )
    with st.container(horizontal=True, gap="large"):
        price = _slider("Drug's price a year ($)", "drug price", 23_000, 0, 40_000, 1000)
        quality = _slider("Quality with the drug", "drug quality", 0.8, 0.5, 1.0, 0.05, HELP["utility"])
        threshold = _slider("Threshold ($)", "threshold", 50_000, 20_000, 100_000, 5000, HELP["threshold"])
    lesson = lessons.ratio_lesson(price, quality, threshold)
    show.headline(*exhibits.ratio_in_words(lesson))
    left, right = st.columns([3, 2], gap="large")
    with left:
        show.chart(exhibits.ratio_chart(lesson), 340)
    with right:
        show.table(exhibits.ratio_table(lesson))
    show.formula(
        r"\text{ICER} = \frac{C_1 - C_0}{Q_1 - Q_0}",
        "$C$ is the cost and $Q$ the QALYs: 1 with the drug, and 0 with usual care.",
    )


def false_alarms() -> None:
    st.markdown(
        "Count people, as a **decision tree** does. The **prevalence** splits them into the ill and the "
        "well. The **sensitivity** is the share of the ill whom the test finds, and the **specificity** the "
        "share of the well whom it clears. If the disease is rare, a small share of the many who are well "
        "outnumbers all who are ill. Which helps more: a sensitivity of 100%, or a specificity of 99%?"
    )
    with st.container(horizontal=True, gap="large"):
        prevalence = _slider("Prevalence (%)", "prevalence", 1.0, 0.1, 100 * lessons.HIGHEST_PREVALENCE, 0.1)
        sensitivity = _slider("Sensitivity (%)", "sensitivity", 90, 50, 100, 1)
        specificity = _slider("Specificity (%)", "specificity", 95.0, 80.0, 100.0, 0.5)
    lesson = lessons.alarms_lesson(prevalence / 100, sensitivity / 100, specificity / 100)
    show.headline(*exhibits.alarms_in_words(lesson))
    positives, by_prevalence = exhibits.alarms_charts(lesson)
    show.charts([exhibits.alarms_tree(lesson), positives], 300)
    show.chart(by_prevalence, 280)
    show.formula(
        r"\text{PPV} = \frac{p \cdot Se}{p \cdot Se + (1 - p)(1 - Sp)}",
        "The share of positives who are ill is the positive predictive value. $p$ is the prevalence, $Se$ "
        "the sensitivity and $Sp$ the specificity. This is Bayes' rule.",
    )


def censoring() -> None:
    st.markdown(
        "We want the mean cost over five years, but some patients leave the study early: they are "
        "**censored**. The **plain mean** counts their cost so far as if it were all. The mean of "
        "**complete cases** drops them, which favours those who died early. **Kaplan–Meier on cost** misses "
        "too, because a patient who spends slowly is also censored at a low cost. **Weighting** mends it: "
        "each complete patient also stands for those like them who were lost."
    )
    with st.container(horizontal=True, vertical_alignment="bottom", gap="large"):
        text = "The shorter, the more censoring. At five years there is none."
        shortest = _slider("Shortest follow-up (years)", "shortest", 0.5, 0.0, 5.0, 0.5, text)
        patients = int(_slider("Patients in each study", "patients", 100, 50, 300, 50))
        draw = _draw_again("Draw ten others")
    lesson = lessons.censoring_lesson(shortest, patients, draw)
    show.chart(exhibits.repeated_samples_chart(lesson), 270)
    left, right = st.columns(2, gap="large")
    with left:
        show.chart(data.timelines_chart(lesson.ten, "Ten simulated patients"), 300)
        show.chart(exhibits.ten_estimates_chart(lesson), 250)
    with right:
        show.table(exhibits.ten_patients_table(lesson))
    show.formula(
        r"\hat\mu = \frac1n \sum_{i\ \text{complete}} \frac{\text{cost}_i}{\hat G(T_i-)}",
        "$G(t)$ is the chance of still being observed at $t$, and $T_i$ is the time of death or the "
        "horizon, whichever is first.",
    )


def streams() -> None:
    well, ill, falling, dying = map(exhibits.dollars, lessons.PATH_PRICES.values())
    st.markdown(
        "Cost comes in two kinds of **stream**. It trickles in while a patient stays in a state, and it "
        "lands in a lump when "
        + show.plain(
            f"they move. This patient costs {well} a year while well, {falling} on falling ill, {ill} a "
            f"year while ill and {dying} at death. "
        )
        + "Discounting shrinks each amount by how late it comes, and the sum is the **present value**."
    )
    with st.container(horizontal=True, gap="large"):
        years_well = _slider("Years well", "well", 4.0, 1.0, 6.0, 1.0)
        years_ill = _slider("Years ill", "ill", 3.0, 1.0, 5.0, 1.0)
        rate = _slider("Discount rate (%)", "path rate", 3.0, 0.0, 15.0, 0.5, HELP["rate"])
    analysis, exact = lessons.one_path(years_well, years_ill, rate / 100)
    left, right = st.columns([3, 2], gap="large")
    with left:
        show.chart(exhibits.path_chart(analysis, exact))
    with right:
        show.table(costs.streams_table(analysis))
    show.formula(
        r"\text{PV} = \sum_{\text{stays}} b\,\frac{e^{-r\,\text{start}} - e^{-r\,\text{stop}}}{r} + "
        r"\sum_{\text{transitions}} c\,e^{-rt}",
        "$b$ is a state's cost a year, $c$ is the cost of a transition at time $t$, and $r$ is the discount "
        "rate.",
    )


def discounting() -> None:
    st.markdown(
        "The **horizon** says where counting stops, and the **discount rate** says how much less a later "
        "cost matters. A short horizon makes the rate almost irrelevant. A high rate flattens the curve "
        "early, and then the horizon hardly matters."
    )
    with st.container(horizontal=True, gap="large"):
        rate = _slider("Discount rate (%)", "rate", 3.5, 0.0, 15.0, 0.5, HELP["rate"])
        horizon = _slider("Horizon (years)", "horizon", 10.0, 1.0, 25.0, 1.0, HELP["horizon"])
    show.chart(exhibits.discounting_chart(*lessons.discounting_lesson(rate / 100, horizon)))
    formula = r"\text{NPV}(\tau) = \int_0^\tau e^{-rt}\,\text{expected cost a year at } t\;dt"
    show.formula(formula, r"$r$ is the rate and $\tau$ the horizon.")


def plane() -> None:
    st.markdown(
        "On the **plane**, right is healthier and up is dearer. Each dot is a result that this trial could "
        "as well have given, as in a probabilistic sensitivity analysis (**PSA**), and dots below the dashed "
        "line are good value. The **acceptability curve** (CEAC) counts the share of dots below the line as "
        "it swings upward. More patients shrink the cloud, and the curve steepens towards the truth."
    )
    with st.container(horizontal=True, vertical_alignment="bottom", gap="medium"):
        patients = int(_slider("Patients in each arm", "arm size", 200, 50, 2000, 50))
        cut = _slider("Risk of illness cut by (%)", "cut", 40, -40, 80, 10)
        price = _slider("Drug's price a year", "price", 6000, 0, 20_000, 1000)
        threshold = _slider("Worth of a QALY", "worth", 50_000, 10_000, 100_000, 5000, HELP["threshold"])
        draw = _draw_again("New trial")
    analysis, truth = lessons.plane_lesson(patients, cut / 100, price, threshold, draw)
    show.charts(exhibits.plane_charts(analysis, truth))
    show.caption(Wording(Verdict(analysis, is_tested=False)).detail)


def confounding() -> None:
    st.markdown(
        "This drug does **nothing**. But doctors gave it to their fitter patients, who live longer anyway, "
        "so a plain comparison credits the drug: that is **confounding**. **Weighting** counts each patient "
        "by how unusual their treatment was for someone like them, until the arms are alike. A "
        "**regression** does the same job with a model. Both work only because frailty was recorded."
    )
    with st.container(horizontal=True, vertical_alignment="bottom", gap="large"):
        label = "How much frailty sways the choice"
        strength = _slider(label, "sway", 1.0, 0.0, 1.5, 0.25, "At 0, the study is a randomised trial.")
        patients = int(_slider("Patients", "study size", 1000, 200, 4000, 200))
        draw = _draw_again("New study")
    lesson = lessons.confounding_lesson(strength, patients, draw)
    plain, weighted, _ = lesson.analyses.values()
    show.charts([exhibits.gain_chart(lesson), *balance.overlap_charts(weighted)], 300)
    show.caption(f"The check says: {Review.of(plain).results['balance'].message}")
    words = "A frail patient who got the drug all the same stands for the many like them who did not."
    show.formula(r"w_i = \frac{1}{\hat P(\text{arm}_i \mid \text{frailty}_i)}", words)


def crossing() -> None:
    st.markdown(
        "Surgery is risky at first, and protects afterwards: the **hazards cross**. A Cox model has **one "
        "hazard ratio** for all time, an average over the whole follow-up, and so misses the early deaths, "
        "which cost the most years. Giving each arm **its own course** over time mends it."
    )
    with st.container(horizontal=True, vertical_alignment="bottom", gap="large"):
        early = _slider("Hazard ratio in the first year", "early", 2.0, 1.0, 3.0, 0.25)
        late = _slider("Hazard ratio after that", "late", 0.4, 0.2, 1.0, 0.1)
        draw = _draw_again("Another trial")
    lesson = lessons.crossing_lesson(early, late, draw)
    show.charts(
        [exhibits.crossing_chart(lesson, lessons.crossing_rates(early, late)), exhibits.gain_chart(lesson)],
        340,
    )
    check = Review.of(lesson.analyses["One hazard ratio"]).results["proportional_hazards"]
    show.caption(f"The check says: {check.message}")
    formula = r"\alpha_{\text{surgery}}(t) = \alpha_{\text{control}}(t)\,e^{\beta}"
    show.formula(formula, r"Proportional hazards: the model has one $\beta$, where the truth has two.")


def lifetime() -> None:
    st.markdown(
        "A trial ends long before its patients do, so **curves** are fitted and carried on. Within the data "
        "they can hardly be told apart, but each family has its own idea of what the hazard does next, and "
        "none knows that three in ten here are **cured**, or that everyone **ages**. A life table supplies "
        "the second. Only longer follow-up, or knowledge of the disease, supplies the first."
    )
    with st.container(horizontal=True, vertical_alignment="bottom", gap="large"):
        follow_up = _slider("Longest follow-up (years)", "follow-up", 4.0, 2.0, 15.0, 1.0)
        has_floor = controls.view(st.toggle, "Use a life table", "learn floor", False)
        draw = _draw_again("Other patients")
    lesson = lessons.lifetime_lesson(follow_up, has_floor, draw)
    show.charts(exhibits.lifetime_charts(lesson), 420)
    show.table(exhibits.lifetime_table(lesson))
    words = "The mean is the whole area under the curve, and most of that area may lie past the data."
    show.formula(r"\text{mean years} = \int_0^\infty S(t)\,dt", words)


def missed_scores() -> None:
    st.markdown(
        "These patients get **no better**. But those who feel worst stop answering, so the mean of **those "
        "who answered** rises at every visit, and gives too many QALYs. A patient's earlier scores say much "
        "about the ones that they missed, and **predicting** those mends it. It could not, if patients "
        "stopped because of a decline that no score had yet shown."
    )
    with st.container(horizontal=True, vertical_alignment="bottom", gap="large"):
        label = "How much a low score puts patients off"
        strength = _slider(label, "put off", 1.5, 0.0, 2.5, 0.5, "At 0, they stop at random.")
        draw = _draw_again("Another study")
    show.charts(exhibits.missed_scores_charts(lessons.missed_scores_lesson(strength, draw)), 320)
    words = (
        r"With one earlier score: $\mu$ is the mean, and $\rho$ the correlation of a patient's two scores."
    )
    show.formula(r"\hat u_{\text{missed}} = \mu + \rho\,(u_{\text{earlier}} - \mu)", words)


def visits() -> None:
    st.markdown(
        "A visit shows the state on that day, and not when it began. **Taking visits as exact** keeps a "
        "patient in that state until the next one, so it finds each change late, and some never. The **panel "
        "fit** asks which rates of moving make the visits likeliest, over every path that could lie between "
        "them. It needs those rates to be steady, as they are here."
    )
    with st.container(horizontal=True, vertical_alignment="bottom", gap="large"):
        gaps = lessons.VISIT_GAPS
        months = int(_slider("Months between visits", "visit gap", 12, gaps[0], gaps[-1], gaps.step))
        by_gap = lessons.visits_lesson(_draw_again("Other patients"))
    show.headline(*exhibits.visits_in_words(by_gap[months]))
    show.charts([exhibits.paths_chart(by_gap[months]), exhibits.visit_gaps_chart(by_gap, months)], 420)
    words = (
        "The chance that a patient in state $a$ is found in $b$ after a gap $t$, by any path. $Q$ holds the "
        "rates of moving between states."
    )
    show.formula(r"P_{ab}(t) = \left[e^{Qt}\right]_{ab}", words)


def cycles() -> None:
    st.markdown(
        "A Markov model moves its cohort in **cycles**, but people die at any moment. Count those alive at "
        "each cycle's **start**, and the dead are given the rest of it. Count them at its **end**, and they "
        "lose the part that they lived. The **half-cycle correction** takes the mean of the two. Shorter "
        "cycles shrink every error."
    )
    with st.container(horizontal=True, vertical_alignment="bottom", gap="large"):
        cycle = _slider("Length of a cycle (years)", "cycle", 2.0, 0.25, 3.0, 0.25)
        rate = _slider("Deaths a year, per person alive", "dying", 0.25, 0.05, 1.0, 0.05)
        by_rule = lessons.cycles_lesson(cycle, rate)
        rule = controls.view(
            st.radio, "Count them", "learn rule", "At the start", options=list(by_rule)[:-1], horizontal=False
        )
    left, right = st.columns([3, 2], gap="large")
    with left:
        show.chart(markov.counting_chart(by_rule[rule], 0))
    with right:
        show.table(exhibits.cycles_table(by_rule))
    words = "$S_k$ is the share who are alive after $k$ cycles, each of length $c$."
    show.formula(r"\text{years} = \sum_k c\,\frac{S_{k-1} + S_k}{2}", words)


def means() -> None:
    st.markdown(
        "A probabilistic sensitivity analysis (**PSA**) draws each uncertain input many times, and runs the "
        "model on every **draw**. If the result were a straight line in the input, as a cost is in a price, "
        "high and low draws would cancel. Where it is **curved** they do not. The **mean of the draws** is "
        "what patients can expect, so agencies ask for it. Make the rate surer, and the gap closes."
    )
    text = "The rate's mean stays at 0.2."
    lesson = lessons.means_lesson(_slider("Standard error of the rate", "se", 0.1, 0.02, 0.12, 0.02, text))
    left, right = st.columns([3, 2], gap="large")
    with left:
        show.chart(exhibits.means_chart(lesson))
    with right:
        show.table(exhibits.means_table(lesson))
    words = (
        r"$E$ is the mean over the draws of the rate $r$, which has a gamma distribution of shape $k$ and "
        r"scale $\theta$. With no horizon, life lasts $1/r$ on average. This is Jensen's inequality."
    )
    formula = r"E\left[\frac1r\right] = \frac{1}{(k-1)\,\theta} \;>\; \frac{1}{k\,\theta} = \frac{1}{E[r]}"
    show.formula(formula, words)


def _slider(
    label: str, key: str, default: float, low: float, high: float, step: float, text: str | None = None
) -> float:
    span = {"min_value": low, "max_value": high, "step": step}
    shown = "%,d" if high >= 1000 else "%g"
    return controls.view(st.slider, label, f"learn {key}", default, format=shown, **span, help=text)


def _draw_again(label: str) -> int:
    choices, key = session.current().view, f"learn {label}"
    controls.button(label, lambda: choices.update({key: choices.get(key, 0) + 1}))
    return int(choices.get(key, 0))

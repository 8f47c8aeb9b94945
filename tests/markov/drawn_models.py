"""Random Markov models, and a plain loop that values one from its settings alone."""

from itertools import product

import numpy as np
from scipy import stats

AGE, FEMALE = 70, 0.4
DEATHS = ("Dead", "Died of it")
QUARTERS = 4
"""Every time that is drawn is a whole number of so many parts of a cycle."""


def mortality(age, sex):
    return 2e-5 * np.exp(0.1 * age) * (1.5 if sex == "male" else 1)


class Drawing:
    def __init__(self, seed, has_cycles):
        self.random = np.random.default_rng([seed, 30])
        self.cycle = self.pick(0.5, 1.0, 1.0) if has_cycles else None
        self.unit = (self.cycle or 1) / QUARTERS
        self.arms = ["Old", "New", "Third"][: self.pick(1, 2, 2, 2, 3)]
        self.is_uncertain = self.chance(0.5 if has_cycles else 0.25)

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def chance(self, share):
        return self.random.random() < share

    def between(self, low, high):
        return round(float(self.random.uniform(low, high)), 3)

    def time(self, longest=3):
        return self.unit * int(self.random.integers(1, longest / self.unit + 1))

    def window(self):
        after = self.time(2)
        return self.pick(
            {}, {"after": after}, {"until": self.time()}, {"after": after, "until": after + self.time()}
        )

    def arm(self, share):
        return {"arm": self.pick(*self.arms)} if self.chance(share) else {}

    def number(self, is_death):
        kinds = ["rate", "family"] + (["probability"] * 2 if self.cycle else [])
        kind = self.pick(*kinds, *["population"] * is_death)
        if kind == "family":
            shape = self.between(0.9, 1.8)
            return self.pick(
                {"family": "weibull", "parameters": {"shape": shape, "scale": self.between(6, 12)}},
                {"family": "gompertz", "parameters": {"shape": shape / 10, "rate": self.between(0.03, 0.1)}},
                {"family": "loglogistic", "parameters": {"shape": shape, "scale": self.between(5, 10)}},
                {"family": "gamma", "parameters": {"shape": shape, "rate": self.between(0.1, 0.2)}},
            )
        value = self.pick(0.8, 1, 1, 2.5) if kind == "population" else self.between(0.03, 0.16)
        return {kind: value} | ({"se": value / 8} if self.is_uncertain and self.chance(0.5) else {})

    def transitions_from(self, state, targets):
        transitions = []
        if self.cycle and self.chance(0.3):
            edge, clock = self.time(), self.pick("study", "state")
            for window in self.pick([{}], [{"until": edge}, {"after": edge}]):
                for to in (state, *targets):
                    count = int(self.random.integers(*((150, 400) if to == state else (3, 25))))
                    transitions.append({"from": state, "to": to, "count": count, "clock": clock} | window)
        for to in targets:
            for place in range(
                self.pick(0, 0, 1) if transitions and "count" in transitions[0] else self.pick(1, 1, 2)
            ):
                transition = {"from": state, "to": to} | self.number(to in DEATHS)
                transition |= self.window() | self.arm(0.3) if place or self.chance(0.2) else {}
                if "population" not in transition and self.chance(0.25):
                    transition["clock"] = "state"
                transitions.append(transition)
        return transitions

    def effect(self, place, arrows):
        source, to = self.pick(*arrows)
        ratio = self.between(0.4, 1.3)
        kind = self.pick("hazard_ratio", "relative_risk") if self.cycle else "hazard_ratio"
        effect = {"name": f"Effect {place}", kind: ratio} | self.arm(0.9) | self.window()
        effect |= self.pick({}, {"to": to}, {"from": source}, {"from": source, "to": to})
        if self.is_uncertain and self.chance(0.6):
            effect |= {"lower": round(ratio / 1.2, 3), "upper": round(ratio * self.pick(1.2, 1.4), 3)}
        return effect

    def item(self, place, living):
        item = {"name": f"Line {place}", "clock": self.pick("study", "state")} | self.arm(0.4)
        item |= self.pick({"cost": self.between(500, 9000)}, {"utility": -self.between(0.01, 0.1)})
        item |= self.pick({}, *({"state": state} for state in living))
        return item | self.pick(self.window(), self.window(), {"at": self.pick(0, self.time())})

    def settings(self, life_table):
        exits = {"Well": ["Ill", "Dead"], "Ill": ["Dead", *self.pick([], ["Well"], ["Died of it"])]}
        if self.chance(0.4):
            exits["Ill"].append("Worse")
            exits["Worse"] = ["Dead"]
        transitions = [
            transition
            for state, targets in exits.items()
            for transition in self.transitions_from(state, targets)
        ]
        if self.cycle and "Worse" in exits and self.chance(0.5):
            timing = self.pick({}, {"after": self.time(), "clock": self.pick("study", "state")})
            transitions.append({"from": "Worse", "to": "Well", "rest": True} | timing)
        arrows = [(state, to) for state, targets in exits.items() for to in targets]
        effects = [self.effect(place, arrows) for place in range(self.pick(0, 1, 2, 3))]
        cohort = {"arms": self.arms, "moves": transitions, "effects": effects}
        cohort["start"] = self.pick({"Well": 1}, {"Well": 0.7, "Ill": 0.3})
        if self.cycle:
            simpson = [1 / 3, *[4 / 3, 2 / 3] * int(3 / self.cycle - 1), 4 / 3, 1 / 3]
            cohort["cycle"] = self.cycle
            cohort["counting"] = self.pick("half", "start", "end", simpson)
            cohort["competing"] = self.pick("rates", "death_first")
        valuation = {
            "horizon": self.pick(6, 4, 2 + self.time()),
            "discount_rate": self.pick(0, 0.04),
            "effect_discount_rate": self.pick(0, 0.015),
            "state_costs": {state: self.between(100, 9000) for state in exits},
            "utilities": {state: self.between(0.4, 0.9) for state in exits},
            "transition_costs": [{"from": "Well", "to": "Ill", "cost": self.between(0, 4000)}],
            "schedule": [self.item(place, list(exits)) for place in range(self.pick(0, 2, 4))],
        }
        found = {"cohort": cohort, "valuation": valuation}
        if any("population" in transition for transition in transitions):
            found["population"] = {"life_table": life_table, "age": AGE, "sex": FEMALE}
        return found


def _holds(entry, time):
    return (entry.get("after", 0) <= time) & (time < entry.get("until", np.inf))


def _cumulative(transition, time):
    if "rate" in transition:
        return transition["rate"] * time
    if "population" in transition:
        years = np.arange(20)
        alive = 0
        for sex, share in (("female", FEMALE), ("male", 1 - FEMALE)):
            by_year = np.append(0, np.cumsum(mortality(AGE + years[:-1], sex)))
            alive += share * np.exp(-transition["population"] * np.interp(time, years, by_year))
        return -np.log(alive)
    shape, other = transition["parameters"].values()
    return {
        "weibull": lambda: (time / other) ** shape,
        "gompertz": lambda: other / shape * np.expm1(shape * time),
        "loglogistic": lambda: np.log1p((time / other) ** shape),
        "gamma": lambda: -stats.gamma.logsf(time * other, shape),
    }[transition["family"]]()


def _names(effect, transition):
    is_named = all(effect.get(end, transition[end]) == transition[end] for end in ("from", "to"))
    return is_named and "rest" not in transition and transition["from"] != transition["to"]


def _acts(effect, transition, transitions):
    """By the manual's table of what an effect does to the population's mortality."""
    named = [other for other in transitions if _names(effect, other)]
    if not _names(effect, transition) or "population" not in transition:
        return _names(effect, transition)
    if any(
        "population" not in other and (other["from"], other["to"]) == (transition["from"], transition["to"])
        for other in named
    ):
        return False
    raised = [other for other in named if other.get("population", np.inf) > 1]
    return not raised or any(
        (other["from"], other["to"]) == (transition["from"], transition["to"]) for other in raised
    )


def _chances(cohort, transitions, effects, state, cycle, length, parts):
    """To each state, by the cycles spent in this one."""
    spent = np.arange(cycle + 1)
    own = [transition for transition in transitions if transition["from"] == state]
    plain, at_risk, rests = {}, {}, {}
    for transition, part in product(own, range(parts)):
        begin = {"study": cycle + 0 * spent, "state": spent}
        begin = {clock: (steps + part / parts) * length for clock, steps in begin.items()}
        middle = {clock: time + length / parts / 2 for clock, time in begin.items()}
        clock = transition.get("clock", "study")
        held = [
            one for one in effects if _holds(one, middle["study"][0]) and _acts(one, transition, transitions)
        ]
        times, risk = (
            np.prod([one.get(key, 1) for one in held]) for key in ("hazard_ratio", "relative_risk")
        )
        kind = next((key for key in ("probability", "count", "rest") if key in transition), "hazard")
        if kind == "rest":
            rests[transition["to"]] = (
                rests.get(transition["to"], 0) + _holds(transition, middle[clock]) / parts
            )
            continue
        if kind == "hazard":
            amount = times * (
                _cumulative(transition, begin[clock] + length / parts) - _cumulative(transition, begin[clock])
            )
        else:
            total = sum(one.get("count", 0) * _holds(one, middle[one.get("clock", "study")]) for one in own)
            chance = transition.get("probability") or np.minimum(
                transition["count"] / np.maximum(total, 1), 1
            )
            amount = (1 - (1 - chance) ** times) / parts
        if transition["to"] != state:
            amount = amount * _holds(transition, middle[clock])
            plain[kind, transition["to"]] = plain.get((kind, transition["to"]), 0) + amount
            at_risk[kind, transition["to"]] = at_risk.get((kind, transition["to"]), 0) + amount * risk

    def total(kind, among):
        return sum(
            amount for (its, to), amount in plain.items() if its == kind and (not among or to in among)
        )

    is_death_first = cohort.get("competing") == "death_first"
    hazard = total("hazard", DEATHS if is_death_first else None)
    living = np.cumprod(
        [
            np.exp(-hazard) + 0 * spent,
            *(1 - total(kind, DEATHS) + 0 * spent for kind in ("probability", "count")),
        ],
        axis=0,
    )
    found = {}
    for (kind, to), amount in plain.items():
        chance = amount
        if kind == "hazard":
            rivals = amount if is_death_first and to not in DEATHS else hazard
            chance = amount * -np.expm1(-rivals) / np.maximum(rivals, 1e-300)
        if is_death_first and kind == "count":
            chance = chance * living[1]
        elif is_death_first and to not in DEATHS:
            chance = chance * living[2]
        elif is_death_first and kind == "probability":
            chance = chance * living[0]
        found[to] = found.get(to, 0) + chance * at_risk[kind, to] / np.maximum(amount, 1e-300)
    remainder = 1 - sum(found.values())
    return found | {to: found.get(to, 0) + share * remainder for to, share in rests.items()}


def by_loop(settings, arm, length=None):
    """An arm's cost, QALYs and life-years, in the model's own cycles or in some of another ``length``."""
    cohort, valuation = settings["cohort"], settings["valuation"]
    parts, length = (1, length) if length else (QUARTERS, cohort["cycle"])
    transitions, effects, items = (
        [entry for entry in entries if entry.get("arm", arm) == arm]
        for entries in (cohort["moves"], cohort["effects"], valuation["schedule"])
    )
    horizon, living = valuation["horizon"], list(valuation["utilities"])
    cycles = int(np.ceil(horizon / length))
    rates = np.array([valuation["discount_rate"], *[valuation["effect_discount_rate"]] * 2])
    counting = cohort.get("counting", "half")

    # By time, and by the cycles spent there: those on the diagonal have been there from the start.
    there = {state: np.zeros((cycles + 1, cycles + 1)) for state in living}
    for state, share in cohort["start"].items():
        there[state][0, 0] = share
    onsets = np.zeros(cycles + 1)
    for cycle, state in product(range(cycles), living):
        before = there[state][cycle, : cycle + 1]
        staying = before.copy()
        for to, chance in _chances(cohort, transitions, effects, state, cycle, length, parts).items():
            staying -= before * chance
            if to in living:
                there[to][cycle + 1, 0] += (before * chance).sum()
            onsets[cycle + 1] += (before * chance).sum() * ((state, to) == ("Well", "Ill"))
        there[state][cycle + 1, 1 : cycle + 2] = staying

    times = np.arange(cycles + 1) * length
    discount = np.exp(-np.outer(times, rates))
    middles = times[:, None] + (np.arange(parts) + 0.5) * length / parts
    within = np.append(1, (middles[:-1] < horizon).mean(axis=1))
    if isinstance(counting, str):
        first = np.full(cycles, {"start": 1, "half": 0.5, "end": 0}[counting])
    else:
        first = np.where(np.arange(cycles) % 2, 2 / 3, 1 / 3)

    def years(item):
        counted = length * (_holds(item, middles[:-1]) & (middles[:-1] < horizon)).mean(axis=1)
        return (np.append(first * counted, 0) + np.append(0, (1 - first) * counted))[:, None] * discount

    def by_the_study(item, shares):
        if "at" in item:
            return (
                np.interp(item["at"], times, shares) * np.exp(-rates * item["at"]) * (item["at"] <= horizon)
            )
        return shares @ years(item)

    total = np.array([valuation["transition_costs"][0]["cost"], 0, 0]) * ((onsets * within) @ discount)
    for state in living:
        prices = [valuation["state_costs"][state], valuation["utilities"][state], 1]
        total += prices * (there[state].sum(axis=1) @ years({}))
        for item in (item for item in items if item.get("state", state) == state):
            amounts = np.array([item.get("cost", 0), item.get("utility", 0), 0])
            if item["clock"] == "study":
                total += amounts * by_the_study(item, there[state].sum(axis=1))
                continue
            entered = np.tril(there[state], -1)
            total += amounts * by_the_study(item, np.diag(there[state]))
            if "at" in item:
                due = np.array([np.interp(item["at"], times, row, right=0) for row in entered])
                total += amounts * ((due * within) @ discount)
            else:
                total += amounts * (entered @ _holds(item, middles).mean(axis=1) @ years({}))
    return total

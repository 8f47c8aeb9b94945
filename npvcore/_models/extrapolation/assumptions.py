"""What an extrapolation assumes, in words."""

from itertools import compress

from npvcore._errors import listing
from npvcore._models.extrapolation.averaging import MOST_FALL, MOST_RISE
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.extrapolation.unforeseen import LESSER
from npvcore._words import duration, in_a_row, in_digits

MERE_FLOOR = (
    "The risk of death in a state does not rise with age until the general population's passes it, which can "
    "overstate long survival."
)


def assumptions(lifetime: Lifetime) -> dict[str, str]:
    """A sentence or a few for each choice that is in force, by its heading."""
    items: dict[str, str] = {}
    arms = lifetime.cohort.arms
    diagram = lifetime.cohort.diagram
    settings, population, general = lifetime.settings, lifetime.population, lifetime.general
    shapes = {
        "separate": "in each arm",
        "shared": "with one shape for all arms",
        "auto": "with one shape for all arms unless the data reject that",
    }
    items["Curves"] = (
        f"Each {'endpoint' if lifetime.partition else 'transition'} has a hazard by maximum likelihood on "
        f"all of follow-up, {shapes[settings.arm_effect]}, which "
        + (
            f"carries the probabilities on from {duration(lifetime.start)}."
            if lifetime.start
            else "is used from time 0."
        )
    )
    if lifetime.is_of_visits:
        items = {
            "Intensities": "The last period's intensities, and any costs fitted to the bills, carry on "
            f"unchanged. Results count as extrapolated from {duration(lifetime.start, 3)}."
        }
    if any(
        lifetime.asked_for(transition, arm) == "auto"
        for transition in lifetime.arrows
        for arm in range(len(arms))
    ):
        items["Choice"] = (
            "Where no family is named, the usable one with the lowest AIC is taken. The intervals do not "
            "allow for that choice."
        )
    if any(map(lifetime.average, lifetime.arrows)):
        items["Average"] = (
            "An average weights the hazards of the usable families by AIC, without those that rise over "
            f"{MOST_RISE}-fold or fall over {MOST_FALL}-fold past the data. The intervals add the spread "
            "between them."
        )
    if settings.drift:
        items["Drift"] = (
            f"In the intervals, the log of the fitted hazards wanders from {duration(lifetime.data_end, 3)} "
            f"on, alike in all arms, with a variance of {in_digits(settings.drift)}² times the log of the "
            "time over that."
        )
    if settings.turning:
        whole, lesser = in_digits(settings.turning), in_digits(LESSER * settings.turning)
        items["Turning"] = (
            "In the intervals, the slope of the log hazards on log time changes at "
            f"{duration(lifetime.data_end, 3)}, with a standard deviation of {whole} in all arms together "
            f"and {lesser} in each alone"
            + "; up to twice that for a hazard that is still rising or falling" * (not lifetime.is_of_visits)
            + "."
        )
        if lifetime.expected:
            items["Turning"] += f" The log of the life table's hazard has one of {lesser}."
    if lifetime.partition:
        first, later = (diagram.states[state] for state in lifetime.partition[:2])
        items["Structure"] = (
            f"Survival is partitioned: {later} holds those who are alive and not in {first}. The transitions "
            f"follow from the share of exits from {first} that were deaths."
        )
    if settings.reset and not lifetime.partition:
        items["Clock"] = (
            f"Time counts from entry in {listing(settings.reset, 50)}, and from the start elsewhere."
        )
    if settings.waning and lifetime.reference is not None:
        items["Waning"] = (
            f"From {in_digits(settings.waning[0])} to {in_digits(settings.waning[1])} years, every hazard "
            f"moves in a straight line to that of {arms[lifetime.reference]}."
            + f" That acts only from {duration(lifetime.start)}."
            * (settings.waning[0] < lifetime.start)
        )
    elif len(arms) > 1:
        items["Waning"] = f"The effect of treatment does not wane: each arm keeps its own {lifetime.fitted}."
    if settings.cure:
        items["Cure"] = (
            f"From {duration(lifetime.in_force(settings.cure.after))} on, every fitted hazard of "
            f"{settings.cure.state} is 0."
        )
    items["Mortality"] = f"No life table limits the {lifetime.fitted}."
    if general:
        people = f"aged {general.mean_age:.1f} on average and {general.share_female:.0%} female"
        if general.table:
            ratio = f"{in_digits(population.mortality_ratio)} times " * (population.mortality_ratio != 1)
            rule = "the fitted excess plus" if lifetime.is_added else "at least"
            items["Mortality"] = (
                f"The hazard of death is {rule} {ratio}that of people like the patients, {people}, by this "
                f"life table: {general.table.source}."
            )
            if general.is_by_arm:
                ages = (
                    f"{one.mean_age:.1f} in {arm}" for arm, one in zip(arms, general.of_arms, strict=True)
                )
                items["Mortality"] += f" Each arm has that of its own patients, aged {in_a_row(list(ages))}."
            if general.design.covariates:
                items["Mortality"] += (
                    f" Each patient has that of their own {in_a_row(list(general.design.covariates))}."
                )
            if not lifetime.is_added and len(diagram.absorbing) > 1:
                items["Mortality"] += (
                    f" Transitions to {in_a_row(list(compress(diagram.states, lifetime.is_death)))} "
                    "count as deaths."
                )
            items["Mortality"] += f" {MERE_FLOOR}" * lifetime.is_of_visits
        if population.utility_by_age:
            norms = "the analyst's norms" if population.utility_norms else "Ara and Brazier (2010)"
            items["Utility"] = f"From time 0, utilities fall with age by {norms}, for a cohort {people}."
    return items

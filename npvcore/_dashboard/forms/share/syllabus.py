"""The lessons in their order, each with the question that it sets first."""

from collections.abc import Callable
from dataclasses import dataclass

from npvcore._dashboard.forms.share import lessons


@dataclass(frozen=True, kw_only=True)
class Lesson:
    address: str
    """Teachers send it, so it never changes."""
    title: str
    facts: str
    question: str
    guesses: tuple[str, ...]
    answer: str
    """The guess that is true of what ``draw`` shows before a slider is moved."""
    why: str
    draw: Callable[[], None]


_IN_ORDER = (
    Lesson(
        address="qalys",
        title="QALYs",
        facts="Rate health from 0, as bad as being dead, to 1, full health. Anna lives ten years at 0.5. "
        "Ben lives six years at 0.9.",
        question="Whose life holds more quality-adjusted life-years, or QALYs?",
        guesses=("Anna's", "Ben's", "They hold the same"),
        answer="Ben's",
        why="Multiply the years by their quality. Anna has 10 × 0.5 = 5 QALYs, and Ben has 6 × 0.9 = 5.4.",
        draw=lessons.qalys,
    ),
    Lesson(
        address="cost-per-qaly",
        title="Cost per QALY",
        facts="Usual care costs $20,000 and gives 2 QALYs. With a new drug, care costs $140,000 and gives 4. "
        "The health service will pay up to $50,000 for a QALY.",
        question="Is the drug good value?",
        guesses=(
            "Yes, at $30,000 a QALY",
            "Yes, at $35,000 a QALY",
            "No, at $60,000 a QALY",
            "No, at $70,000 a QALY",
        ),
        answer="No, at $60,000 a QALY",
        why="Only what the drug adds counts. It adds $120,000 and 2 QALYs, and $120,000 ÷ 2 = $60,000.",
        draw=lessons.cost_per_qaly,
    ),
    Lesson(
        address="discounting",
        title="Discounting",
        facts="A cost counts for less the later it comes. We add up ten years of patients' costs, and "
        "discount them at 3.5% a year.",
        question="By how much does discounting shrink the total?",
        guesses=("About 3.5%", "About 14%", "About 30%", "About 35%"),
        answer="About 14%",
        why="A cost at the very end shrinks by 30%, but one at the start does not shrink at all. Most come "
        "well before the end.",
        draw=lessons.discounting,
    ),
    Lesson(
        address="streams",
        title="Two streams of cost",
        facts="A patient is well for four years, at $2,000 a year. After three more years of illness they "
        "die, and their last care costs $8,000. The discount rate is 3%.",
        question="Which counts for more today: the years of being well, or the last care?",
        guesses=("The years of being well", "The last care", "They count the same"),
        answer="The years of being well",
        why="Both come to $8,000, but the first is paid sooner. Today it is worth about $7,500, and the "
        "last care about $6,500.",
        draw=lessons.streams,
    ),
    Lesson(
        address="plane",
        title="The plane",
        facts="A trial with 200 patients in each arm finds that a drug costs $48,000 for each QALY gained. A "
        "QALY is worth $50,000.",
        question="How sure can we be that the drug is good value?",
        guesses=("About 50%", "About 80%", "About 95%", "Certain"),
        answer="About 50%",
        why="Another trial would give another result. This one is so near the threshold that chance could "
        "as well have put it on the other side.",
        draw=lessons.plane,
    ),
    Lesson(
        address="false-alarms",
        title="False alarms",
        facts="One person in 100 has a disease. A test finds 90% of those who have it, and clears 95% of "
        "those who do not. Everyone is tested, and your result is positive.",
        question="What is the chance that you have the disease?",
        guesses=("About 15%", "About 50%", "About 90%", "About 95%"),
        answer="About 15%",
        why="Of 10,000 people, 100 are ill and 90 of those test positive. But so do 5% of the 9,900 who are "
        "well, which is 495. You are one of 585, of whom only 90 are ill.",
        draw=lessons.false_alarms,
    ),
    Lesson(
        address="cycles",
        title="Cycles",
        facts="A model moves in steps of two years, in each of which about four in ten die. It gives the "
        "whole two years to everyone who is alive at the start of a step.",
        question="How far out are the years of life that it counts?",
        guesses=("About 25% too few", "Exactly right", "About 5% too many", "About 25% too many"),
        answer="About 25% too many",
        why="Those who die in a step live only about half of it, but are given all of it.",
        draw=lessons.cycles,
    ),
    Lesson(
        address="mean-of-draws",
        title="The mean of the draws",
        facts="Patients die at a rate of 0.2 a year, so they live 1 ÷ 0.2 = 5 years. But that rate is "
        "unsure, by about 0.1 either way. We draw thousands of rates whose mean is 0.2, and work out the "
        "years of life for each.",
        question="What is the mean of those years?",
        guesses=("About 3.5", "Still 5", "About 6.5"),
        answer="About 6.5",
        why="A rate of 0.1 gives 10 years, and a rate of 0.3 gives 3.3. The low rate adds 5 years and the "
        "high one takes away only 1.7, so they do not cancel.",
        draw=lessons.means,
    ),
    Lesson(
        address="censoring",
        title="Censoring",
        facts="We want the mean cost over five years, but four patients in ten leave the study early, by "
        "pure chance. So we average the rest: those whom we followed to death, or for all five years.",
        question="How does that mean compare with the truth?",
        guesses=("About 30% too low", "About right", "About 30% too high"),
        answer="About 30% too low",
        why="The longer a patient lives, the more time they have to leave. So too many of the rest died "
        "early, and cost little.",
        draw=lessons.censoring,
    ),
    Lesson(
        address="gaps",
        title="Gaps in the scores",
        facts="Patients score their health every six months for two years. On average it does not change. "
        "Those who feel worst are the likeliest to stop answering.",
        question="What happens to the mean of the scores that come in?",
        guesses=("It falls", "It stays level", "It rises"),
        answer="It rises",
        why="Each visit loses more of the low scores, so those who are left look ever healthier.",
        draw=lessons.missed_scores,
    ),
    Lesson(
        address="visits",
        title="Between the visits",
        facts="Patients start well, and may fall ill, recover or die. We see them once a year for five "
        "years, and know the date of each death. We take each to stay as we found them until the next visit.",
        question="How far out is the time that we count as spent ill?",
        guesses=("About 25% too little", "About right", "About 25% too much"),
        answer="About 25% too little",
        why="Every illness is found late, if at all. So is a recovery, which gives some time back. But a "
        "death is never found late, and those who fall ill and die between two visits never count as ill.",
        draw=lessons.visits,
    ),
    Lesson(
        address="confounding",
        title="Confounding",
        facts="A drug does nothing at all. Doctors tend to give it to their fitter patients. We compare "
        "those who had it with those who did not, over five years.",
        question="What does the drug seem to do?",
        guesses=("It shortens life", "Nothing", "It adds about a month", "It adds about eight months"),
        answer="It adds about eight months",
        why="The fitter patients would have lived longer anyway, and the drug gets the credit.",
        draw=lessons.confounding,
    ),
    Lesson(
        address="crossing-hazards",
        title="Crossing hazards",
        facts="Surgery doubles the death rate in the first year, and cuts it by 60% after that. A model with "
        "one hazard ratio says that it adds six months of life over five years.",
        question="What does it really add in those five years?",
        guesses=("Nothing", "About six months", "About a year"),
        answer="Nothing",
        why="It even loses a few weeks. An early death costs the most years, and one ratio for all time "
        "hides the early deaths.",
        draw=lessons.crossing,
    ),
    Lesson(
        address="lifetime",
        title="Lifetime",
        facts="A trial follows patients for up to four years. Three in ten are cured, but nobody knows that "
        "yet. The curve that fits the data best says that they live 5.4 years on average.",
        question="How long do they really live, on average?",
        guesses=("About 4 years", "About 5.4 years", "About 6 years", "About 9 years"),
        answer="About 9 years",
        why="The cured live for decades after the trial. A good fit to four years says little about that.",
        draw=lessons.lifetime,
    ),
)
LESSONS = {lesson.address: lesson for lesson in _IN_ORDER}

"""A Markov model's transitions and effects that are given twice."""

from collections.abc import Iterator, Sequence

from npvcore._core.diagram import arrow_label
from npvcore._errors import Finding, Remedy
from npvcore._settings.parsing import as_dict
from npvcore._settings.without_records import Effect, MarkovCohort, TransitionEntry


def on_twins(cohort: MarkovCohort) -> Iterator[Finding]:
    """Entries of one arm that differ in their source at most. Different names say that both are meant."""
    for key, noun, outcome in (("moves", "number", "added up"), ("effects", "effect", "multiplied")):
        entries = getattr(cohort, cohort.spelt()[key])
        for place in _repeats(entries):
            twin = entries[place]
            transition = arrow_label(twin.origin or "any state", twin.to or "any state")
            subject = transition if twin.origin or twin.to else "every transition"
            whose = f" in {twin.arm}" if twin.arm else ""
            others = [as_dict(entry) for entry in (*entries[:place], *entries[place + 1 :])]
            yield Finding(
                f"The same {noun} is given twice for {subject}{whose}, and the two are {outcome}. Remove "
                "one, or give each a name of its own if both are meant.",
                (Remedy("Remove the repeat", {("cohort", key): others}),),
                f"cohort.{key}",
                in_keys=f"They are in cohort.{key}.",
            )


def _repeats(entries: Sequence[TransitionEntry | Effect]) -> Iterator[int]:
    """The place of each entry that repeats another. An arm's own is the repeat of one for all arms."""
    seen: dict[TransitionEntry | Effect, list[TransitionEntry | Effect]] = {}
    for place, entry in sorted(enumerate(entries), key=lambda pair: pair[1].arm is not None):
        alike = seen.setdefault(entry.without("arm", "name", "source"), [])
        for other in alike:
            are_named_apart = entry.name and other.name and entry.name != other.name
            if other.arm in (None, entry.arm) and not are_named_apart:
                yield place
                break
        alike.append(entry)

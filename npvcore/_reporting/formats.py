"""The report formats, by file ending. Each writer is imported when it is needed, as some are slow to load."""

from npvcore._analysis.analysis import Analysis
from npvcore._errors import InputError, listing
from npvcore._reporting.brief.brief import Brief
from npvcore._reporting.document import Document

MEDIA_TYPES = {
    ".html": "text/html",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    ".pptx": "application/vnd.openxmlformats-officedocument.presentationml.presentation",
}


def check_ending(ending: str, is_brief: bool = False) -> None:
    endings = [known for known in MEDIA_TYPES if not (is_brief and known == ".xlsx")]
    if ending not in endings:
        raise InputError(
            f'A {"brief" if is_brief else "report"} cannot end in "{ending}". End its name in one of: '
            f"{listing(endings)}."
        )


def render(analysis: Analysis, ending: str, is_brief: bool = False) -> bytes:
    check_ending(ending, is_brief)
    if ending == ".html":
        from npvcore._reporting.html_report import html_brief, html_report

        return html_brief(Brief.of(analysis)) if is_brief else html_report(Document.of(analysis))
    if ending == ".xlsx":
        from npvcore._reporting.workbook import workbook

        return workbook(Document.of(analysis))
    from npvcore._reporting.deck.full import full_deck
    from npvcore._reporting.deck.short import short_deck

    return short_deck(Brief.of(analysis)) if is_brief else full_deck(Document.of(analysis))

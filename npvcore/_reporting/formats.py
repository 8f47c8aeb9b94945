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


def check_ending(ending: str, is_brief: bool = False, is_live: bool = False) -> None:
    if is_live and (is_brief or ending != ".xlsx"):
        raise InputError(
            "A live workbook is a spreadsheet, and no brief. End its name in .xlsx, and ask for it alone."
        )
    endings = [known for known in MEDIA_TYPES if not (is_brief and known == ".xlsx")]
    if ending not in endings:
        raise InputError(
            f'A {"brief" if is_brief else "report"} cannot end in "{ending}". End its name in one of: '
            f"{listing(endings)}."
        )


def render(analysis: Analysis, ending: str, is_brief: bool = False, is_live: bool = False) -> bytes:
    check_ending(ending, is_brief, is_live)
    if is_live:
        from npvcore._reporting.live.workbook import live_workbook

        return live_workbook(analysis)
    if ending == ".html":
        from npvcore._reporting.html_report import html_brief, html_report

        return html_brief(Brief.of(analysis)) if is_brief else html_report(Document.of(analysis))
    if ending == ".xlsx":
        from npvcore._reporting.workbook import workbook

        return workbook(Document.of(analysis))
    from npvcore._reporting.deck.full import full_deck
    from npvcore._reporting.deck.short import short_deck

    return short_deck(Brief.of(analysis)) if is_brief else full_deck(Document.of(analysis))

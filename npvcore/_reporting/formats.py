"""The report formats, by file ending. Each writer is imported when it is needed, as some are slow to load."""

from npvcore._analysis.analysis import Analysis
from npvcore._errors import InputError, listing
from npvcore._reporting.document import Document

MEDIA_TYPES = {
    ".html": "text/html",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    ".pptx": "application/vnd.openxmlformats-officedocument.presentationml.presentation",
}


def check_ending(ending: str) -> None:
    if ending not in MEDIA_TYPES:
        raise InputError(
            f'A report cannot end in "{ending}". End its name in one of: {listing(MEDIA_TYPES)}.'
        )


def render(analysis: Analysis, ending: str) -> bytes:
    check_ending(ending)
    if ending == ".html":
        from npvcore._reporting.html_report import html_report as write
    elif ending == ".xlsx":
        from npvcore._reporting.workbook import workbook as write
    else:
        from npvcore._reporting.slides import slides as write
    return write(Document.of(analysis))

"""What lies in a folder of data without being data."""

import re

_STRAY = re.compile(
    r"[._~].*|#.*#|.*~|@eaDir|lost\+found|thumbs\.db|desktop\.ini"
    r"|(?:read_?me|licen[cs]e|copying|changelog|notice|manifest|(?:md5|sha\d+|check)sums?)(?:\W.*)?"
    r"|index(?:\.\w+)?"
    r"|.*\.(?:te?mp|part|partial|filepart|crdownload|download|swp|bak|old|lock|idx|index|md5|sha\d+"
    r"|md|rst|log|html?|pdf|png|jpg|py|sh)(?:[.-]?\d+)?",
    re.IGNORECASE,
)


def is_stray(name: str) -> bool:
    """Hidden, temporary, an index or a document, going by its name."""
    return bool(_STRAY.fullmatch(name)) and name not in (".", "..")

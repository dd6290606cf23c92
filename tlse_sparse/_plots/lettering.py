"""Users' names, drawn as plain text in a font that has their letters."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from .._files.text import without_controls

_LONGEST = 50  # letters that fit along an axis


def plain(text: Any) -> str:
    shown = without_controls(str(text))
    return shown if len(shown) <= _LONGEST else shown[: _LONGEST - 1] + "…"


def style_for(texts: Iterable[Any]) -> dict[str, Any]:
    """Matplotlib's arguments for these texts. It warns of letters that no installed font has."""
    from matplotlib import font_manager, rcParams

    def lacking(path: str) -> set[str]:
        with suppress(OSError, RuntimeError):
            font = font_manager.get_font(path)
            return {letter for letter in missing if not font.get_char_index(ord(letter))}
        return missing

    families, missing = list(rcParams["font.family"]), set("".join(map(plain, texts)))
    missing = lacking(font_manager.findfont(font_manager.FontProperties()))
    # Matplotlib's font of last resort has a box for every letter.
    for font in (f for f in font_manager.fontManager.ttflist if "Last Resort" not in f.name):
        if missing and (left := lacking(font.fname)) != missing:
            families, missing = [*families, font.name], left
    if missing:
        warnings.warn(
            f"no installed font has the letters {plain(''.join(sorted(missing)))}, so the plot "
            "shows boxes for them. Install one that has, such as Noto Sans CJK for Chinese",
            stacklevel=2,
        )
    return {"parse_math": False, "usetex": False, "fontfamily": families}

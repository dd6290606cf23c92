"""Tables that were read apart, but whose rows or columns belong together."""

from .._base.errors import InputError
from .tables import Matrix
from .text import quote


def order(names: list[str] | None, wanted: list[str] | None, what: str) -> list[int] | None:
    """Where each wanted name stands among `names`, if that is not simply its own place."""
    if not names or not wanted or len(names) != len(wanted):
        return None
    ours, theirs = names, wanted
    if len({name.casefold() for name in wanted}) == len(wanted):
        ours, theirs = [name.casefold() for name in names], [name.casefold() for name in wanted]
    places = {name: j for j, name in enumerate(ours)}
    moved = [j for j, name in enumerate(theirs) if name in places and ours[j] != name]
    if not moved:
        return None
    if len(places) < len(ours) or places.keys() != set(theirs):
        raise InputError(
            f"{what} don't match: {quote(names[moved[0]])} stands where "
            f"{quote(wanted[moved[0]])} is expected; give both the same names"
        )
    return [places[name] for name in theirs]


def check_holes(first: Matrix, second: Matrix) -> None:
    """Each table closes up its own empty rows, which shifts them against those of the other."""
    if first.holes.keys() == second.holes.keys():
        return
    where = " and ".join(
        f"line {next(line for i, line in one.holes.items() if i not in other.holes)} of "
        f"{one.notes.file}"
        for one, other in ((first, second), (second, first))
        if one.holes.keys() - other.holes.keys()
    )
    if (first.holes and second.holes) or len(first.values) != len(second.values):
        raise InputError(
            f"the rows of {first.notes.file} and {second.notes.file} don't line up, since a row "
            f"is blank or commented out at {where}; fill it in, or delete that row from both"
        )
    if (holed := first if first.holes else second).values.shape[1] == 1:
        holed.notes.warnings.append(
            f"{where} is blank or commented out, so the rows below it move up by one"
        )

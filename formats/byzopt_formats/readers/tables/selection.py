"""Finds the columns that a scenario names, by title or by number from 1."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from byzopt_formats.readers.labels import best_matches
from byzopt_formats.readers.numerals import is_integer
from byzopt_formats.readers.options import TableOptions
from byzopt_formats.readers.tables.column import Columns
from byzopt_model.errors import ScenarioError, listed, nearest


class Selection(NamedTuple):
    """Positions of columns, from 0."""

    target: int
    features: list[int]
    """In file order."""
    by: int | None
    categorical: dict[int, Sequence[str | float]]
    reordered: bool
    """Whether the scenario lists the features in another order."""
    notes: list[str]


def select_columns(columns: Columns, options: TableOptions) -> Selection:
    names = columns.names
    notes: list[str] = []

    def positions(given: Iterable[str | int | None], key: str) -> list[int]:
        named = [column for column in given if column is not None]
        found = [position_of(column, names, key) for column in named]
        notes.extend(list(_doubts(named, found, names, key))[:1])
        return found

    dropped = set(positions(options.drop, "problem.drop"))
    remaining = sorted(set(range(len(names))) - dropped - columns.ignored)
    if not remaining:
        raise ScenarioError("no column is left", "Name fewer in problem.drop.")
    (target,) = positions([options.target], "problem.target") or remaining[-1:]
    subject = f"the target, column {names[target]!r},"
    if target in dropped:
        raise ScenarioError(f"{subject} is dropped", "Remove it from problem.drop.")
    if options.features is None:
        chosen = [index for index in remaining if index != target]
        notes += [
            f"column {names[index]!r} is a data frame's index, so it was left out; "
            "to use it, list it in problem.features"
            for index in sorted(columns.ignored - dropped - {target})
            if names[index] != str(index + 1)
        ]
    else:
        chosen = positions(options.features, "problem.features")
    if target in chosen:
        remedy = "Remove it from problem.features, or name another column in problem.target."
        raise ScenarioError(f"{subject} is also a feature", remedy)
    features = [index for index in dict.fromkeys(chosen) if index not in dropped]
    by = next(iter(positions([options.by], "problem.by")), None)
    declared = positions(options.categorical, "problem.categorical")
    categorical = dict(zip(declared, options.categorical.values(), strict=True))
    return Selection(target, sorted(features), by, categorical, features != sorted(features), notes)


def position_of(column: str | int, names: Sequence[str], key: str) -> int:
    """A number is a position if it can be, and text is a title if it can be."""
    if isinstance(column, int) and 1 <= column <= len(names):
        return column - 1
    spelling = str(column).strip()
    matches = best_matches(spelling, names) if column != 0 else []
    if len(matches) == 1:
        return matches[0]
    if matches:
        numbers = listed(str(index + 1) for index in matches)
        cause = f"{spelling!r} matches columns {numbers}"
        raise ScenarioError(cause, f"Give the column's number in {key}.")
    if not is_integer(spelling):
        hint = nearest(spelling, names)
        if all(map(is_integer, names)):
            hint = f"The file has no header, so its columns are 1 to {len(names)}."
        raise ScenarioError(f"there is no column {spelling!r}", f"{hint} Correct {key}.")
    if not 1 <= int(spelling) <= len(names):
        titled = f', or the title as text: "{spelling}"' if spelling in names else ""
        remedy = f"Give a number from 1 to {len(names)} in {key}{titled}."
        raise ScenarioError(f"there is no column {spelling}", remedy)
    return int(spelling) - 1


def could_mean_another(column: str | int, found: int, names: Sequence[str]) -> bool:
    """Whether it is both a title and a position, and one of them is not the column `found`."""
    spelling = str(column).strip()
    if not (is_integer(spelling) and 1 <= int(spelling) <= len(names) and spelling in names):
        return False
    return {int(spelling) - 1, names.index(spelling)} != {found}


def _doubts(
    given: Sequence[str | int], found: Sequence[int], names: Sequence[str], key: str
) -> Iterator[str]:
    for column, index in zip(given, found, strict=True):
        if not could_mean_another(column, index, names):
            continue
        if isinstance(column, int):
            yield (
                f"{column} in {key} was taken as a position, which has the title {names[index]!r}; "
                f'for the column with the title {column}, write it as text: "{column}"'
            )
        else:
            yield (
                f'"{column}" in {key} was taken as a title, which is at position {index + 1}; '
                f"for the column at position {column}, write it as a number"
            )


def unique_names(names: Sequence[str]) -> list[str]:
    uses = Counter(names)
    return [name if uses[name] == 1 else f"{name} ({index})" for index, name in enumerate(names, 1)]

"""Decides from their names whether a station's categories are the two directions of one road or path.

The counts cannot decide this: two lanes or two pavements look much like two directions.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from countstream.streamer.tables.vocabulary import word_set, words

_COMPASS = {
    "north": word_set("n nb north northbound nord norte noord"),
    "south": word_set("s sb south southbound sud sued sur zuid syd"),
    "east": word_set("e eb east eastbound ost est este oost"),
    "west": word_set("w wb west westbound ouest ovest oeste vest"),
    "north east": word_set("ne northeast northeastbound nordost nordest"),
    "south west": word_set("sw southwest southwestbound sudwest sudouest sudovest"),
    "north west": word_set("nw northwest northwestbound nordwest nordouest nordovest"),
    "south east": word_set("se southeast southeastbound sudost sudest"),
}
_OTHER_DIRECTIONS = {
    "in": word_set("in inbound inward incoming einwarts stadteinwarts"),
    "out": word_set("out outbound outward outgoing auswarts stadtauswarts"),
    "plus": word_set("plus positive increasing"),
    "minus": word_set("minus negative decreasing"),
    "up": word_set("up uphill upstream"),
    "down": word_set("down downhill downstream"),
    "forward": word_set("forward forwards"),
    "backward": word_set("backward backwards reverse"),
    "clockwise": word_set("clockwise"),
    "anticlockwise": word_set("anticlockwise counterclockwise"),
}
_DIRECTIONS = _COMPASS | _OTHER_DIRECTIONS  # Each direction is followed by its opposite.
_OPPOSITES = {frozenset(pair) for pair in zip(list(_DIRECTIONS)[::2], list(_DIRECTIONS)[1::2], strict=True)}
_DIRECTION_OF_WORD = {word: direction for direction, synonyms in _DIRECTIONS.items() for word in synonyms}
# The words after one of these name a direction, as in "direction 1" or "towards Bern".
# Only a word of the first set may be followed by a number.
_DIRECTION_WORDS = word_set("direction dir richtung fahrtrichtung ri sens sentido direccion direzione richting retning")
_TOWARDS_WORDS = word_set("to toward towards nach vers verso hacia naar")
# With one of these, a point of the compass says where the counter is, and not where the traffic goes.
_LOCATION_WORDS = word_set(
    "side sidewalk pavement footpath kerb curb bank arm leg crossing crosswalk entrance gate seite cote"
)


class _Name(NamedTuple):
    direction: str
    rest: tuple[str, ...]  # the other words, which name a class or a mode; lane numbers are left out


def two_directions(categories: Iterable[str]) -> dict[str, list[str]]:
    """Return the categories of each direction under its name, or nothing unless there are two opposite ones.

    Both must have the same classes or modes, such as "bike north" and "foot north" beside the same two for south.
    """
    members, classes = defaultdict[str, list[str]](list), defaultdict[str, set[tuple[str, ...]]](set)
    for category in categories:
        if (name := _parsed(category)) is None:
            return {}
        members[name.direction].append(category)
        classes[name.direction].add(name.rest)
    if len(members) != 2 or len({frozenset(own) for own in classes.values()}) != 1:
        return {}
    if frozenset(members) not in _OPPOSITES and members.keys() & _DIRECTIONS.keys():
        return {}
    return {own[0] if len(own) == 1 else direction: own for direction, own in members.items()}


def _parsed(category: str) -> _Name | None:
    """Split a category's name into its direction and the rest. Return None if it names no direction."""
    parts = words({"+": "plus", "-": "minus"}.get(category.strip(), category))
    if any(word in _LOCATION_WORDS for word in parts):
        return None
    if directions := [_DIRECTION_OF_WORD[word] for word in parts if word in _DIRECTION_OF_WORD]:
        direction = " ".join(directions)
        return (
            _Name(direction, _without_numbers(w for w in parts if w not in _DIRECTION_OF_WORD))
            if direction in _DIRECTIONS
            else None
        )
    for at, word in enumerate(parts[:-1]):
        if word in _DIRECTION_WORDS and parts[at + 1].isdigit():
            return _Name(" ".join(parts[at : at + 2]), _without_numbers(parts[:at] + parts[at + 2 :]))
        if word in _DIRECTION_WORDS | _TOWARDS_WORDS and not parts[at + 1].isdigit():
            return _Name(" ".join(parts[at:]), _without_numbers(parts[:at]))
    return None


def _without_numbers(parts: Iterable[str]) -> tuple[str, ...]:
    return tuple(word for word in parts if not word.isdigit())

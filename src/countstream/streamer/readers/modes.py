"""Parses the name of a series for its mode of travel: all vehicles, one vehicle class, cyclists or pedestrians."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.vocabulary import word_set

_CARS = word_set(
    "car cars light lights lv auto autos passenger pkw lvm leichtverkehr vl voiture voitures legers ligeros turismos "
    "leggeri ligeiros licht lichte personenauto personenautos personbil personbiler personbilar lette latta kevyet "
    "henkiloautot osobowe"
)
_OTHER_MOTOR_CLASSES = word_set(
    "truck trucks lorry lorries heavy heavies hgv hgvs hv hcv ogv lgv lgvs van vans bus buses coach coaches psv taxi "
    "taxis articulated artic rigid trailer trailers semitrailer motorcycle motorcycles motorbike motorbikes mcl "
    "lkw sv schwerverkehr schwer lfw lzg sat sattel sattelzug krad busse pl lourds camion camions moto motos "
    "pesados camiones pesanti vracht vrachtverkeer zwaar zware middelzwaar lastbil lastbiler lastbilar tunge tunga "
    "tung raskaat raskas ciezarowe"
)
_BICYCLES = word_set(
    "bike bikes bicycle bicycles cycle cycles cyclist cyclists pcl rad fahrrad fahrrader radfahrer radverkehr velo "
    "velos cyclistes bici bicicletas ciclistas biciclette fiets fietsen fietsers cykel cykler cyklar cyklister sykkel "
    "pyorailijat rowery ebike ebikes pedelec pedelecs"
)
_UNMOTORISED = _BICYCLES | word_set(
    "pedestrian pedestrians ped peds foot walkers crosswalk scooter scooters fuss fussganger fussgaenger fussverkehr "
    "pietons peatones pedoni voetgangers fodgaengere fotgangare gaende jalankulkijat "
    "visitors footfall besucher passanten visiteurs bezoekers "
    "tram trams"  # Trams are not in counts of road vehicles either.
)
_VEHICLES = word_set(
    "vehicle vehicles veh motor motorised motorized kfz fz fahrzeuge kraftfahrzeuge tv vehicules vehiculos veicoli "
    "veiculos mvt voertuigen motorvoertuigen fordon koretojer kjoretoy ajoneuvot pojazdy vozidla"
)
_ALL = word_set("any alle alla tous toutes todos tutti kaikki")
_ALL_AT_START = ("gesamt", "totaal", "total", "kokonais")  # These mean a total when they start a compound word.
_OF_WHICH = word_set("which davon darunter dont waarvan heraf herav varav tym toho cui cuales quais joista")
_CLASS_NUMBERS = word_set("class classes cls classe clase klasse kl category categorie categoria kategorie bin")
_AXLES = word_set("axle axles axl")  # Classes are often named by their axles.
_BUILDS = word_set("small medium large short long wheel wheeled wheeler wheelers")
_REMAINDERS = word_set(
    "other others unclassified unknown misc andere sonstige ubrige unbekannt autre autres otros altri outros overig "
    "overige ovriga andre muut inne"
)
_FLOW_OF = re.compile(r"(?i)\bq(kfz|[lp]kw|sv)")  # German files join the symbol for flow to the class, as in "qKfz".
_BUS_LANE = re.compile(r"(?i)\bbus[ _]?lane")  # A bus lane is a channel of its own, and not the class of buses.
_FILLERS = word_set("of the per de number no di z los")


class Mode(NamedTuple):
    """What the words of one name say about who is counted."""

    classes: frozenset[str]  # the words for classes, with all those for bicycles as one
    is_cars: bool
    is_motor_class: bool  # such as cars or lorries
    is_unmotorised: bool
    says_vehicles: bool
    says_total: bool
    says_count: bool
    says_of_which: bool
    others: frozenset[str]  # the remaining words, which may say where or in which direction

    @property
    def is_class(self) -> bool:
        return self.is_motor_class or self.is_unmotorised

    @property
    def is_everything(self) -> bool:
        """Tells whether the name covers all traffic, as "all vehicles" and "Total" do and "all trucks" does not."""
        return (self.says_vehicles or self.says_total) and not self.is_class

    @property
    def is_numbered_class(self) -> bool:
        return not _CLASS_NUMBERS.isdisjoint(self.others)

    @property
    def is_any_class(self) -> bool:
        """Tells whether the name gives a class by a word, a number, its axles or its size, or is the class "other"."""
        return self.is_class or self.is_numbered_class or not (_AXLES | _BUILDS | _REMAINDERS).isdisjoint(self.others)

    def is_like(self, other: "Mode") -> bool:
        """Tells whether both name the same classes, in the singular or the plural."""
        own, others = ({word.removesuffix("s") for word in mode.classes} for mode in (self, other))
        return own == others

    def has_unknown_words_beyond(self, other: "Mode") -> bool:
        return any(map(_is_a_name, self.others - other.others))

    @property
    def names_a_place(self) -> bool:
        return any(map(_is_a_name, self.others))


@lru_cache(maxsize=2**15)
def mode_of(name: str) -> Mode:
    words = frozenset(vocabulary.words(_BUS_LANE.sub("channel", _FLOW_OF.sub(r"q \1", name))))
    motor, unmotorised, vehicles = words & (_CARS | _OTHER_MOTOR_CLASSES), words & _UNMOTORISED, words & _VEHICLES
    totals = {word for word in words if vocabulary.mentions_total(word) or word.startswith(_ALL_AT_START)}
    counts = set(filter(vocabulary.mentions_count, words))
    others = words - motor - unmotorised - vehicles - totals - counts - _OF_WHICH - _FILLERS
    if vehicles or not any(map(_is_a_name, others - _ALL)):  # "Allé" is also a street
        totals, others = totals | (others & _ALL), others - _ALL
    return Mode(
        classes=motor | {"bicycles" if word in _BICYCLES else word for word in unmotorised},
        is_cars=bool(words & _CARS),
        is_motor_class=bool(motor) and not unmotorised,
        is_unmotorised=bool(unmotorised),
        says_vehicles=bool(vehicles),
        says_total=bool(totals),
        says_count=bool(counts),
        says_of_which=bool(words & _OF_WHICH),
        others=others,
    )


def _is_a_name(word: str) -> bool:
    """Tells whether a word may name a place, as a direction or a short code such as R1 does not."""
    return len(word) > 1 and word.isalpha() and not vocabulary.is_part(word)


def are_of_one_site(names: Collection[str]) -> bool:
    """Tells whether at least half of the names are classes or directions, so that the series are of one site."""
    return 2 * sum(names_traffic(name) or not _AXLES.isdisjoint(mode_of(name).others) for name in names) >= len(names)


def names_traffic(name: str) -> bool:
    """Tells whether a name says only who is counted or which way they go."""
    mode = mode_of(name)
    says_who = mode.is_class or mode.is_everything
    is_plain = mode.says_of_which or vocabulary.is_part(name)
    return is_plain or (says_who and vocabulary.is_part(" ".join(["class", *mode.others])))

"""Recognises what a column's name means, in the languages of the agencies that publish counts.

The listed words are in lower case and without accents. They include publishers' abbreviations, such as "atr" (automatic
traffic recorder), "ccs" (continuous count station) and "he" (hour ending).

Most tests ask that all words of a name agree with the meaning. So "Station ID" means a column that lists stations, and
"Central Station" does not. A few tests, such as those named `mentions_...`, are satisfied by one word.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal


def word_set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_FILLERS = word_set("of the per in at de du des del la le d van der von pro fur i par por")
_IDS = word_set("id ids fk no nr num number nummer numero code kode codigo codice key ref identifiant identifier uuid")
_NAMES = word_set("name navn namn nom nombre nome naam nimi nazwa bezeichnung label libelle title")
_STATIONS = word_set(
    "station stations site sites counter sensor detector location loc locn point countline loop device totem atr ccs "
    "zst zs zaehlstelle zahlstelle messstelle messstation mq standort detektor compteur capteur poste estacion punto "
    "stazione postazione sensore estacao locatie meetpunt telpunt meetlocatie trafikkregistreringspunkt tellepunkt "
    "malested matplats asema piste mittauspiste stacja cosit scats"
)
_ROADS = word_set("road street vej vejnavn veg strasse rue link segment place")
_JUNCTIONS = word_set("intersection int junction")
_CATEGORIES = word_set(
    "category direction dir heading bound lane class classification type mode channel approach movement richtung "
    "fahrtrichtung ri spur fahrspur fahrstreifen klasse kl fahrzeugklasse fahrzeugart kategorie sens voie classe "
    "categorie sentido carril clase categoria direccion direzione corsia richting rijstrook retning felt spor riktning "
    "suunta kaista kierunek classes cls"
)
_COUNTS = word_set(
    "count counts counted volume volumes vol flow traffic value val qty quantity intensity observed passages anzahl "
    "wert zaehlwert zahlwert menge verkehr verkehrsstarke zahlstand comptage debit valeur trafic intensidad aforo "
    "conteo valor conteggio flusso transiti aantal intensiteit antal antall trafikkmengde trafikmangd maara liczba"
)
_QUALIFIERS = word_set(
    "measured hourly hour h hr horaire carriageway travel vehicle vehicles veh traffic count counting comptage"
)
_TOTALS = word_set(
    "total totals totalt totaal totale tot sum summe somme suma gesamt insgesamt yhteensa razem all both combined "
    "ialt samlet ogolem celkem spolu skupaj ukupno toplam jumlah всего итого усього общо 合计 总计 合計 總計 計"
)
_PARTS = word_set(
    "in out inbound outbound north south east west northbound southbound eastbound westbound nb sb eb wb nord sud "
    "ost vehicles veh car cars truck trucks bus buses van vans lorry lorries hgv lgv heavy light motorcycle "
    "motorcycles bike bikes bicycle bicycles cycles cyclist cyclists pedestrian pedestrians ped peds scooters kfz pkw "
    "lkw velo velos fuss rad fahrzeuge vehicules vehiculos"
)
_TURNS = word_set("left right thru through straight turn turns uturn") | {
    f"{way}b{turn}" for way in "nsew" for turn in ("l", "t", "r", "u", "lt", "rt", "ut")
}
# These stand for a turn, an arm or its crossing, but only beside other words.
_OF_A_JUNCTION = word_set("l t r u n s e w nx sx ex wx appr approche leg")
_COMMENTS = word_set("comment comments remark remarks note notes bemerkung")
# These words mark a column as a status wherever they stand in its name. `readers/statuses.py` adds ambiguous ones.
STATUS_WORDS = word_set("status quality flag")
VALIDITY_WORDS = word_set("valid validity")
COVERAGE_WORDS = word_set("coverage dekningsgrad")
_SPEEDS_AND_WEATHER = word_set(
    "speed speeds mph kph kmh vitesse velocidad velocita snelheid "
    "temperature humidity precipitation rainfall weather temperatur niederschlag wetter"
)
_OTHER_ATTRIBUTES = word_set(
    "occupancy confidence percent pct percentile latitude longitude easting northing headway aadt belegung ocupacion "
    "fraktil anteil taux andel aandeel porcentaje updated modified created installed installation exported"
)
# One of these anywhere in a name is enough.
_AUXILIARY_WORDS = _COMMENTS | STATUS_WORDS | VALIDITY_WORDS | COVERAGE_WORDS | _SPEEDS_AND_WEATHER | _OTHER_ATTRIBUTES
_SPEED_ENDINGS = ("geschwindigkeit", "hastighet", "snelheid", "nopeus")
_AUXILIARY_ENDINGS = (*_SPEED_ENDINGS, "koordinat", "koordinate", "status")
_SHORT_WEATHER = word_set("temp rain snow wind cloud clouds sun sunshine pressure visibility precip")
_CONDITIONS = _SHORT_WEATHER | word_set(  # also parts of place names, so a name must have no other words
    "lat lon lng index row unnamed holiday weekday weekend dow week wochentag season interval duration period minutes "
    "second seconde day objectid fid axles"
)
_COMPARISON_FIGURES = word_set(
    "average avg mean median typical usual expected predicted forecast previous prior prev last peak min max minimum "
    "maximum mittel mittelwert durchschnitt vorjahr vorwoche prognose moyenne promedio gemiddelde modelled modeled"
)
_MIDDLES = word_set("median mittel moyenne average")  # These are statistics, but also a lane or a size of vehicle.
_SIZES_AND_SIDES = word_set(
    "short long small large kurz lang klein gross leicht schwer courte longue petite grande "
    "left right inner outer curb kerb shoulder lane links rechts"
)
_VERSIONS = word_set(
    "raw corrected corr adjusted adj imputed filled cleaned validated roh rohdaten korrigiert bereinigt brut corrige "
    "redresse"
)
_BALANCES = word_set("net netto balance saldo solde difference differenz diff")
_PERIODS = word_set("hour hours hourly day days daily week weeks weekly month months monthly year years yearly minutes")
_COMPARED = word_set("same time")
_MEASURES = word_set("avg mean average min max all c f mm cm m km s h hr is depth cover air direction type total hours")
_WEEKDAYS = word_set(
    "mon tue tues wed thu thurs fri sat sun monday tuesday wednesday thursday friday saturday sunday montag dienstag "
    "mittwoch donnerstag freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes "
    "miercoles jueves viernes lunedi martedi mercoledi giovedi venerdi maandag dinsdag woensdag donderdag vrijdag "
    "mandag tirsdag tisdag onsdag torsdag fredag"
)
_LATITUDES = ("latitu", "breit", "breedte", "bredde", "szerokosc", "leveys")
_LONGITUDES = ("longitu", "laenge", "lange", "lengte", "lengde", "dlugosc", "pituus")
_OTHER_UNIT = re.compile(r"%|°[CF]|[(\[](mm|cm|hpa|km/h|m/s)[)\]]", re.IGNORECASE)
_BOUNDS = re.compile(r"\d ?(-|–|\+|to|bis)|[<>≤≥]=? ?\d|\b(bin|class|under|over) ?\d", re.IGNORECASE)
_AFTERNOON = re.compile(r"(?<![a-z\d])(p\.?m|afternoon)\b(?! ?\d)", re.IGNORECASE)
_UNIT_OF_FLOW = re.compile(r"(/|per) ?\d+ ?min\w*|\bvph\b", re.IGNORECASE)
_PER_HOUR = re.compile(r"(/|(per|pro|par|por)[ _])(h|hr|hour|std|stunde|heure|hora|uur)\b|(\b|_)vph\b", re.IGNORECASE)
_INTENSITIES = word_set("intensity intensidad intensiteit intensita debit verkehrsstarke")
_UNITS = word_set("unit units uom einheit unite unidad unita eenheid enhet enhed yksikko")
_UNIT_OF_MEASURE = re.compile(
    r"[km]?m(/[hs])?|[km]ph|kmh|%|percent|°? ?[cf]|deg(rees?)? ?[cf]?|celsius|s|secs?|seconds?|min|minutes?|"
    r"db ?\(?a?\)?|dbm|m?v|hpa|lux|pp[mb]|[uμ]g ?/? ?m.*|w/m.*"
)

# This is the reason that the report gives for setting aside what `is_auxiliary` finds.
AUXILIARY = "status, speed, weather or the like"

TimePart = Literal["year", "month", "day", "hour", "minute", "date", "time"]
_TIME_PARTS: dict[TimePart, frozenset[str]] = {
    "year": word_set("year yr yyyy jahr annee ano anno jaar ar aar vuosi rok"),
    "month": word_set("month mon mo monat mois mes mese maand maned manad kuukausi miesiac"),
    "day": word_set("day dd tag jour dia giorno dag paiva dzien"),
    "hour": word_set("hour hours hr hh he stunde std heure hora ora uur timme tunti godzina"),
    "minute": word_set("minute min minuto minuut minutt"),
    "date": word_set(
        "date datum dato data fecha paivamaara pvm yymmdd jjmmtt yyyymmdd jjjjmmtt ddmmyy mmddyy ddmmyyyy"
    ),
    "time": word_set(
        "time datetime timestamp ts epoch unix hhmm zeit uhrzeit zeitstempel tid tijd aika tidspunkt czas"
    ),
}
_STARTS = word_set("start starting begin beginning from fra von ab debut desde inicio van")
_ENDS = word_set("end ending ended to until til till bis ende fin hasta eind he")
_TIME_QUALIFIERS = _STARTS | _ENDS | word_set("record count data local utc gmt interval period")
_TIME_WORDS = frozenset().union(*_TIME_PARTS.values())


def folded(text: str) -> str:
    """Returns a text in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ø", "o").replace("ł", "l"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=2**15)
def words(name: str) -> tuple[str, ...]:
    """Splits a name into folded words and numbers, also within camelCase."""
    return tuple(re.findall(r"[^\W\d_]+|\d+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def station_rank(name: str) -> int | None:
    """Ranks how surely a name means a column of stations, or returns None if it does not.

    From the surest: 0 for "Station", 1 for "Site ID", 2 for "Site name", 3 for "ID" and 4 for "Name" or "Road".
    """
    if words(name) == ("station",):
        return 0
    if _says(name, _STATIONS, _IDS | _QUALIFIERS) or _is_compound(name, _STATIONS | _JUNCTIONS, _IDS):
        return 1
    if _says(name, _STATIONS, _NAMES | _QUALIFIERS) or _is_compound(name, _STATIONS, _NAMES):
        return 2
    if _says(name, _IDS, _ROADS):
        return 3
    return 4 if _says(name, _NAMES | _ROADS) else None


def labels_station(text: str) -> bool:
    """Tells whether a text in a title, such as "Site ID", announces the station."""
    return station_rank(text) in (0, 1, 2) or words(text)[-1:] == ("id",)


def is_identifier(name: str) -> bool:
    return bool(_IDS.intersection(words(name)[-1:]))


def is_category(name: str) -> bool:
    """Tells whether a name means directions, lanes or classes. A bare "type" may be how a count was obtained."""
    return _says(name, _CATEGORIES, _IDS | _NAMES | _QUALIFIERS) and words(name) != ("type",)


def is_count(name: str) -> bool:
    """Tells whether a name such as "traffic_volume" says that it holds counts, and not where they were taken."""
    name = _UNIT_OF_FLOW.sub("", name)
    if "in" in words(name)[:1] + words(name)[-1:]:  # At either end, "in" is a direction and not a filler.
        return False
    return _says(name, _COUNTS, _QUALIFIERS | _TOTALS | _IDS - {"id"}) and not is_identifier(name)


def is_rate(name: str) -> bool:
    """Tells whether a name says vehicles per hour."""
    return _PER_HOUR.search(name) is not None


def mentions_intensity(name: str) -> bool:
    """Tells whether a name says intensity, which engineers give per hour, though some files mean any count."""
    return not _INTENSITIES.isdisjoint(words(name))


def names_units(name: str) -> bool:
    return _says(name, _UNITS, _COUNTS | {"measure", "measurement"})


def is_unit_of_measure(text: str) -> bool:
    """Tells whether a text is a unit of speed, time, weather or the like."""
    return _UNIT_OF_MEASURE.fullmatch(folded(text)) is not None


def is_afternoon(name: str) -> bool:
    return bool(_AFTERNOON.search(name))


def is_weekday(name: str) -> bool:
    return not _WEEKDAYS.isdisjoint(words(name)[:1])


def is_part(name: str) -> bool:
    """Tells whether a name such as "Lane 2", "cyclists_in" or "NB Left" means a part of one station's traffic."""
    allowed = _COUNTS | _QUALIFIERS | _TOTALS | _OF_A_JUNCTION
    return _says(re.sub(r"\d+", " ", name), _PARTS | _CATEGORIES | _TURNS, allowed)


def mentions_total(name: str) -> bool:
    return not _TOTALS.isdisjoint(words(name))


def mentions_turn(name: str) -> bool:
    return not _TURNS.isdisjoint(words(name))


def mentions_count(name: str) -> bool:
    return not _COUNTS.isdisjoint(words(name))


def place_words(name: str) -> set[str]:
    """Returns the words of a name that could name a place."""
    return set(words(name)) - _TOTALS - _COUNTS - _QUALIFIERS - _STATIONS - _FILLERS


def names_a_place(total: str, parts: Sequence[str]) -> bool:
    """Tells whether the names show a total to be one station's, as with "Quay" beside "Quay in" and "Quay out"."""
    place = place_words(total)
    return all(place & place_words(part) for part in parts) or (bool(place) and all(map(is_part, parts)))


def mentions_name(name: str) -> bool:
    return not _NAMES.isdisjoint(words(name))


def mentions_time(name: str) -> bool:
    return not (_TIME_WORDS | {"h", "interval", "period"}).isdisjoint(words(name))


def is_latitude(name: str) -> bool:
    return any(word in ("lat", "y") or word.startswith(_LATITUDES) for word in words(name))


def is_longitude(name: str) -> bool:
    return any(word in ("lon", "lng", "long", "x") or word.startswith(_LONGITUDES) for word in words(name))


def is_position(name: str) -> bool:
    """Tells whether a name means both coordinates in one cell."""
    return any(word.startswith(("geo", "coord", "koord", "position", "wkt")) for word in words(name))


def is_comparison_figure(name: str) -> bool:
    """Tells whether a name such as "Average 4 weeks", "Peak" or "Last year" means a figure for comparison."""
    return _says(re.sub(r"\d+", " ", name), _COMPARISON_FIGURES, _PERIODS | _COUNTS | _QUALIFIERS | _TOTALS | _COMPARED)


def may_name_the_middle(name: str) -> bool:
    """Tells whether a name such as "Median" may mean the middle lane or size, rather than a statistic."""
    return _says(name, _MIDDLES)


def mentions_size_or_side(name: str) -> bool:
    return not _SIZES_AND_SIDES.isdisjoint(words(name))


def is_balance(name: str) -> bool:
    return _says(name, _BALANCES, _COUNTS | _QUALIFIERS | _PARTS)


def is_version(name: str) -> bool:
    """Tells whether a name marks one version of the counts, such as "raw" or "adjusted"."""
    return not _VERSIONS.isdisjoint(words(name))


def without_version(name: str) -> tuple[str, ...]:
    return tuple(word for word in words(name) if word not in _VERSIONS)


def names_a_period(name: str) -> bool:
    return not _PERIODS.isdisjoint(words(name)) or "min" in words(name)


def is_bin(name: str) -> bool:
    """Tells whether a name such as "20-30 mph" or "Speed bin 2" means the count of vehicles within some bounds."""
    return _BOUNDS.search(name) is not None


def is_comment(name: str) -> bool:
    return _says(name, _COMMENTS)


def mentions_speed_or_weather(name: str) -> bool:
    return any(word in _SPEEDS_AND_WEATHER | _SHORT_WEATHER or word.endswith(_SPEED_ENDINGS) for word in words(name))


def is_auxiliary(name: str) -> bool:
    """Tells whether a name means data that accompanies counts: status, speed, weather, coordinates and the like."""
    if any(word in _AUXILIARY_WORDS or word.endswith(_AUXILIARY_ENDINGS) for word in words(name)) or _OTHER_UNIT.search(
        name
    ):
        return True
    return _says(re.sub(r"\d+", " ", name), _CONDITIONS, _MEASURES | _IDS)


def time_part(name: str) -> TimePart | None:
    if not _says(name, _TIME_WORDS, _TIME_QUALIFIERS):
        return None
    parts = [part for word in words(name) for part, known in _TIME_PARTS.items() if word in known]
    return "time" if {"date", "time"} <= set(parts) else parts[0]


def is_start(name: str) -> bool:
    return not _STARTS.isdisjoint(words(name))


def is_end(name: str) -> bool:
    return not _ENDS.isdisjoint(words(name)) and not is_start(name)


def is_utc(name: str) -> bool:
    return not {"utc", "gmt"}.isdisjoint(words(name)) and not re.search(r"[+-]\s*\d", name)


def is_known(name: str) -> bool:
    return station_rank(name) is not None or is_category(name) or is_count(name) or time_part(name) is not None


def _says(name: str, meaning: frozenset[str], allowed: frozenset[str] = frozenset()) -> bool:
    """Tells whether a name has a word of `meaning`, and otherwise only `allowed` words and fillers."""
    found = set(words(name))
    return not meaning.isdisjoint(found) and not found - meaning - allowed - _FILLERS


def _is_compound(name: str, heads: frozenset[str], tails: frozenset[str]) -> bool:
    """Tells whether a name is a head and a tail written as one word, such as "SITEID"."""
    word = "".join(words(name))
    return any(word.endswith(tail) and word.removesuffix(tail) in heads for tail in tails)

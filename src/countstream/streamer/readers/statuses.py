"""Recognises status columns such as "valid", "Quay-status" or "coverage", and their values for faults."""

import re
from collections.abc import Sequence

from countstream.streamer.readers.column_statistics import MOST_CODES
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.table import Column
from countstream.streamer.tables.vocabulary import COVERAGE_WORDS, STATUS_WORDS, VALIDITY_WORDS, folded, word_set, words

MOST_STATUSES = 50  # A column with more different texts holds no words for faults.

_YES = word_set("1 1.0 true t yes y ja j wahr oui vrai si s x")
_NO = word_set("0 0.0 false f no n nein nee nej falsch non faux")
_VALID = VALIDITY_WORDS | word_set("ok plausible usable reliable gultig gueltig plausibel valide valido geldig gyldig")
_FAULTY = word_set(
    "invalid error errors fault faulty failed failure malfunction defective broken outage offline rejected "
    "implausible unusable excluded defect gestort ungultig ungueltig fehler fehlerhaft defekt storung "
    "ausfall unplausibel invalide erreur panne invalido erroneo errore ongeldig fout storing ugyldig ogiltig"
)
# These may as well be said of the weather or of a label, so they are faults only in a column of statuses.
_POOR = word_set("bad missing schlecht fehlend mauvais manquant")
_DOUBTFUL = word_set("suspect suspicious doubtful unreliable poor anomaly anomalies anomalie null")
_COMPUTED = word_set("imputed estimated interpolated modelled modeled forecast predicted imputiert geschatzt prognose")
_STATUSES = STATUS_WORDS | word_set(
    "state flags qc qa qualitat qualitaet etat statut qualite estado calidad stato qualita "
    "kwaliteit kvalitet alarm alarms incident incidents"
)
_COVERAGE = COVERAGE_WORDS | word_set(
    "completeness availability uptime accuracy verfugbarkeit vollstandigkeit disponibilite couverture cobertura"
)
_NEGATIONS = word_set("no not non without nicht kein keine ohne sans sin geen niet")
_SUBJECTS = word_set(
    "is has data daten value record row sensor detector counter device code count text index level pct percent "
    "percentage"
)
_MEANINGS = _VALID | _FAULTY | _DOUBTFUL | _COMPUTED | _STATUSES | _COVERAGE
_CHECK_LETTERS = word_set("k")  # BASt's K_KFZ_R1 is the status of KFZ_R1.
_AGENCY_CODES = {"etat barre": "3"}  # Paris writes "Invalide" in its recent files, and 3 in its archives.
_COMPOUND = re.compile(r"(.{3,})(status|qualitat|qualitaet|kwaliteit|kvalitet|fehler)$")


def columns_meant(status: Column, columns: Sequence[Column]) -> list[Column]:
    """Returns the columns that a status is named after, as "Quay-status" is. With none, it covers the whole row."""
    name = _words(status)
    stem = name - _MEANINGS - _CHECK_LETTERS
    if not stem or stem == name:
        return []
    names = {column: set(words(column.name)) for column in columns}
    names = {column: own for column, own in names.items() if column is not status and own.isdisjoint(_MEANINGS)}
    for sought in (stem, stem - _SUBJECTS):
        if exact := [column for column, own in names.items() if own and own == sought]:
            return exact
    has_code = any(word.isdigit() and len(word) > 2 for word in stem)  # as in "100034980 (Hammer Straße)"
    return [column for column, own in names.items() if has_code and stem < own]


def is_status(column: Column, counts: Sequence[Column]) -> bool:
    """Tells whether a column's name says that it judges the counts. "Traffic state" and "Speed quality" do not."""
    name = _words(column)
    if columns_meant(column, counts):
        return True
    if name.isdisjoint(_MEANINGS) or is_about_a_measure(column):
        return False
    return name <= _MEANINGS | _SUBJECTS or not name.isdisjoint(_FAULTY | _DOUBTFUL | _COMPUTED)


def marks_of_faults(status: Column) -> list[str]:
    """Returns the texts that mean a fault, alone or as an answer to the column's name, as "false" is to "valid"."""
    if len(status.present) > MOST_STATUSES or is_about_a_measure(status):
        return []
    name = _words(status)
    is_negated = not name.isdisjoint(_NEGATIONS - {"no"})  # "No" also stands for "number".
    answers = word_set(_AGENCY_CODES.get(" ".join(words(status.name)), ""))
    has_codes = any(folded(text) not in _YES | _NO and not (text.isalpha() and text[1:]) for text in status.present)
    if name & (_VALID | _FAULTY) and len(status.present) <= MOST_CODES and not has_codes:
        answers = _NO if bool(name & _VALID) != is_negated else _YES
    is_named = not name.isdisjoint(_MEANINGS)
    return [text for text in status.present if folded(text) in answers or _says_faulty(text, is_named)]


def says_valid(text: str) -> bool:
    """Tells whether a text says that a count is valid, as "ok" and "no error" do."""
    said = set(words(text)) - _SUBJECTS
    return bool(said - _NEGATIONS) and said - _NEGATIONS <= (_FAULTY if said & _NEGATIONS else _VALID)


def says_computed(text: str) -> bool:
    """Tells whether a text says that a count was not measured, as "forecast" and "imputed" do."""
    return bool(said := set(words(text)) - _SUBJECTS) and said <= _COMPUTED


def _says_faulty(text: str, is_named: bool) -> bool:
    """Tells whether a text means a fault, as "not valid" does. Outside a status column, "Fault Line Road" does not."""
    said = set(words(text)) - _SUBJECTS
    if said & _NEGATIONS:
        return bool(said - _NEGATIONS) and said - _NEGATIONS <= _VALID
    if is_named:
        return bool(said & _FAULTY) or (bool(said) and said <= _POOR)
    return bool(said) and said <= _FAULTY


def is_about_a_measure(column: Column) -> bool:
    """Tells whether a column describes a measurement, the weather or the calendar, and not the counts."""
    subject = " ".join(sorted(_words(column) - _MEANINGS - _SUBJECTS))
    return vocabulary.is_auxiliary(subject) and not vocabulary.is_comment(column.name)


def _words(column: Column) -> set[str]:
    """Returns the words of a column's name, with compounds such as "Datenqualität" taken apart."""
    return {part for word in words(column.name) for part in _COMPOUND.sub(r"\1 \2", word).split()}

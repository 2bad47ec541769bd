"""What the names of columns and the words in them usually mean.

Names are matched whole, and never when they hold a digit: ``id3``, ``age_2`` and ``paid`` are
left to be judged by their values.
"""

import re
from collections.abc import Callable
from functools import lru_cache


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_PERSON = _words(
    "person persons subject subj respondent participant student examinee candidate patient user "
    "case pupil testtaker"
)
_ID = _words(
    "id pid sid uid uuid idno idnum idstud ident identifier index rownames rowname rowid obs nr "
    "responseid recordid"
) | {noun + end for noun in _PERSON for end in ("id", "no", "nr", "number", "code")}
_BACKGROUND = _words(
    "age agegroup ageyears gender geschlecht group grp country cohort condition treatment wave "
    "booklet idbook idschool idclass idcntry ethnicity nationality birthyear yob dob date "
    "timestamp startdate enddate comment comments notes remarks totalscore sumscore rawscore "
    "durationinseconds distributionchannel userlanguage responseset externaldatareference "
    "ipaddress emailaddress locationlatitude locationlongitude locationaccuracy timetaken "
    "firstname lastname surname startedon ncorrect nincorrect itsex hisei escs immig migra "
    "totwgt jkzone jkrep jkczone jkcrep"
)
_TOPICS = _PERSON | _words(
    "sex male female education educ edu race income ses weight wt height school class grade form "
    "version site region state language year time duration rt name email consent finished "
    "progress status total sum score mean average theta freq frequency count attempt section"
)
_OCCASIONS = _words(
    "wave time timepoint occasion visit session phase period year attempt trial run seed epoch "
    "sample repeat filter rater judge marker task prompt condition"
)
_ABOUT_ITEM = _words("text stem label description domain topic scale subscale content type format")
KEY_WORD = re.compile("key|correct|right|solution|answer")
_KEY = re.compile(
    r"((answer|master|scoring)? ?keys?|(correct|right) ?(answers?|responses?|options?)|solutions?"
    r"|answers)( ?([a-z]|\d+))?"
)
_RATING = re.compile(
    r"(strongly |somewhat |slightly |very |mostly |almost |quite |completely |extremely )?"
    r"((dis)?agree|(dis|un)satisfied|satisfied|(un)?likely|(un)?important|never|rarely|seldom"
    r"|sometimes|occasionally|often|frequently|usually|always|neutral|neither\b.*|undecided"
    r"|not at all|a little|a lot|moderately|much|none|mild|moderate|severe|poor|fair|good"
    r"|excellent|low|medium|high|(in)?correct|right|wrong|yes|no|true|false|maybe|perhaps|y|n)"
    r"|\d+ ?[-=.:)] ?[a-z][a-z ]+",
    re.IGNORECASE,
)


@lru_cache(maxsize=4096)
def _parts(name: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return tuple(re.findall(r"[^\W_]+", spaced.casefold()))


def _key(name: str) -> str:
    return "".join(_parts(name))


def _one_of(words: frozenset[str]) -> Callable[[str], bool]:
    return lambda name: _key(name) in words


is_person = _one_of(_PERSON | _ID)
is_background = _one_of(_BACKGROUND)  # these are hardly ever the names of items
is_tally = _one_of(_words("freq frequency count counts n"))  # of the persons who share a pattern
is_item_column = _one_of(
    _words("item items itemid itemname itemno itemnumber question questionid variable")
)
is_response_column = _one_of(_words("response responses resp answer value score rating correct y"))


def is_id(name: str) -> bool:
    """Whether a name is only ever that of an identifier."""
    parts = _parts(name)
    return "".join(parts) in _ID or (parts[-1:] == ("id",) and "".join(parts).isalpha())


def may_be_background(name: str) -> bool:
    """Whether a name suits a background variable and also an item on that topic."""
    parts = _parts(name)
    derived = len(parts) > 1 and parts[-1] in ("total", "sum", "mean") and _key(name).isalpha()
    return derived or _key(name) in _TOPICS


def is_occasion(name: str) -> bool:
    """Whether a name suits a column that says when, or by whom, a response was recorded."""
    return not _OCCASIONS.isdisjoint(_parts(name))


def is_key_label(text: str) -> bool:
    """Whether a row's label says that the row is an answer key."""
    if len(text) > 30 or not KEY_WORD.search(text.lower()):
        return False
    found = _KEY.fullmatch(" ".join(_parts(text)))
    return bool(found) and not re.fullmatch(r"key[a-z]", text, re.IGNORECASE)  # Keys, Keye


def is_key_column(name: str) -> bool:
    """Whether a name suits the right answers in a table of items."""
    return is_key_label(name) or bool(re.fullmatch(r"(keys|answer|correct)\d*", _key(name)))


def describes_items(name: str) -> bool:
    """Whether a name suits a column about the items, in a table with a row for each."""
    return _key(name).removeprefix("item").removeprefix("question") in _ABOUT_ITEM


def is_rating(text: str) -> bool:
    """Whether text is a usual level of an English rating scale."""
    return bool(_RATING.fullmatch(text))

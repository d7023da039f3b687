"""Stored sentences and users' labels without the producers that they name.

An id can be `A`, `12` or `port`, so a match alone proves nothing. A word is replaced where it
plainly names a site, and kept where it plainly does not. Any other sentence with it is withheld.
"""

import re
from collections.abc import Iterable

from planner.report.disclosure.producers import Producers
from planner.study import samples

WITHHELD = "(A sentence is withheld, as it may identify a producer.)"

_DOUBT = "\0"
_SENTENCE_END = re.compile(r"(?<=[.?!])\s+(?=[^a-z])")
_NUMBER = r"\d[\d,]*(?:\.\d+)?"
_TONNES = re.compile(rf"(?<![\w.,])({_NUMBER})\s?(?:t|tonnes?)\b")
_MISREAD = re.compile(rf"\S+ was read as {_NUMBER}.*")
_CODE_OR_PHRASE = re.compile(r"(?=.*[^\W\d]).+[\d\s_A-Z-].*|\d+[^\W\d].*")
# The words on either side of a match.
_LIST_START = re.compile(r"(: |\()([^.:()]*, )?$")
_LIST_END = re.compile(r"[,:;)]|\.(\s|$)|$| \(| and [\d,]+ more")
_NUMBERED = re.compile(
    r"\b(row|line|plan|period|run|draw|tour|zone)s? (\d+(, | and ))*$", re.IGNORECASE
)
_COUNTED = re.compile(
    r" ?%|\s(k?m|km²|ha|t|of|more|other|people|site|route|road|row|lane|plan|(?!(is|has|was|lies|"
    r"\w*(send|join|cross|need|pass|make|take|get|fail|use)e?s)\b)[a-z]+s)\b"
)
_ARTICLE = re.compile(r"\b(the|an?|its|their|this|these|each|every|no)\s$", re.IGNORECASE)
_ABOUT_A_SITE = re.compile(r"\s(is|has|was|lies|and|or|to|at|fails|sends|joins|cannot)\b|\W*$")


class Prose:
    """Rewrites text for one study's producers."""

    def __init__(self, producers: Producers) -> None:
        sites = producers.dossier.study.sites
        names = dict(zip(sites["site"], sites["name"], strict=True))
        hidden = producers.aliases
        self._hidden = {
            names[site]: alias for site, alias in hidden.items() if names[site]
        } | hidden
        # A facility's name stays whole even if a producer's is a part of it.
        self._public = {text for site in producers.named for text in (site, names[site]) if text}
        self._amounts_t = producers.amounts_t

    def message(self, text: str) -> str:
        """A warning or a note."""
        if text.startswith(samples.WARNING):  # It names columns and rows, and must stay whole.
            return text
        text = _MISREAD.sub("a figure's decimal mark had to be assumed.", text)
        told = _pattern([*self._hidden, *self._public], text).sub(self._in_message, text)
        sentences = (WITHHELD if self._discloses(s) else s for s in _SENTENCE_END.split(told))
        return " ".join(dict.fromkeys(sentences))

    def label(self, text: str, *, ordinary_words: bool = True) -> str:
        """The name of a rule, a scenario or the like, in whatever case it spells a producer.

        Without `ordinary_words`, a producer called `Acid` is not looked for in `acid sludge`.
        """
        hidden = {
            name.casefold(): alias
            for name, alias in self._hidden.items()
            if name.casefold() in text.casefold() and name not in self._public
            if _CODE_OR_PHRASE.fullmatch(name) or (ordinary_words and len(name) > 2)
        }
        pattern = _pattern(hidden, text.casefold(), re.IGNORECASE)
        return pattern.sub(lambda found: hidden.get(found[0].casefold(), "a producer"), text)

    def _in_message(self, found: re.Match[str]) -> str:
        word, before, after = found[0], found.string[: found.start()], found.string[found.end() :]
        if word in self._public:
            return word
        is_quoted = before.endswith(("'", '"')) and after.startswith(before[-1])
        if word.isdigit() and _NUMBERED.search(before):
            return word
        is_listed = _LIST_START.search(before) and _LIST_END.match(after)
        if is_quoted or is_listed or _CODE_OR_PHRASE.fullmatch(word):
            return self._hidden[word]
        if word.isdigit():
            return word if _COUNTED.match(after) else _DOUBT
        starts_sentence = not before or before.endswith((". ", "? "))
        is_article = word == "A" and starts_sentence and not _ABOUT_A_SITE.match(after)
        if is_article or (word.islower() and _ARTICLE.search(before)):
            return word
        return _DOUBT if word.islower() or starts_sentence else self._hidden[word]

    def _discloses(self, sentence: str) -> bool:
        """Whether it may name a producer, or has tonnes that may be one's."""
        if _DOUBT in sentence:
            return True
        figures = [text.replace(",", "") for text in _TONNES.findall(sentence)]
        if figures and any(alias in sentence for alias in self._hidden.values()):
            return True
        return any(
            (self._amounts_t.round(len(text.partition(".")[2])) == float(text)).any()
            for text in figures
        )


def _pattern(words: Iterable[str], text: str, flags: int = 0) -> re.Pattern[str]:
    """Matches those of the words that the text has, but not inside a word, number or file name."""
    present = sorted((word for word in words if word in text), key=len, reverse=True)
    choice = "|".join(map(re.escape, present)) or "(?!)"
    return re.compile(rf"(?<!\w)(?<!\d[.,])(?:{choice})(?!\w|[.,]\d|\.[a-z]{{3}})", flags)

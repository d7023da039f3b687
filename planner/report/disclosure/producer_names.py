"""Finds the sites that are producers, gives them aliases, and takes their names out of text."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from geodata.inputs.sources import fingerprint
from planner.language import N_, _, term
from planner.report.reader_notes import WITHHELD, nameless_part
from planner.report.report_data import ReportData
from planner.study import sample_figures
from planner.study.columns import split_names

_NOUNS = (N_("Producer"), N_("Source"), N_("Unnamed producer"))
_AMBIGUOUS = "\0"
_SENTENCE_END = re.compile(r"(?<=[.?!])\s+(?=[^a-z])")
_DASH, _APOSTROPHE = re.compile(r"[\u2010-\u2015]"), re.compile(r"[\u2018\u2019\u00b4`]")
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


@dataclass(frozen=True, eq=False)
class ProducerSites:
    """Tells which sites of a study are producers, and what a public report calls each site."""

    report: ReportData

    @cached_property
    def ids(self) -> frozenset[str]:
        """Return the sites that supply waste, start with some in store, give it away or ship it."""
        study = self.report.study
        offers = study.markets.query("direction == 'buy' and price <= 0")
        tables = (study.supply, study.storage.query("initial > 0"), offers)
        senders = {*study.shipments["from"]} - {*study.facilities.query("status == 'open'")["site"]}
        return frozenset(site for rows in tables for site in rows["site"]) | senders

    @cached_property
    def named(self) -> frozenset[str]:
        """Return the sites that keep their names.

        A producer does only where a facility stands, is built by a plan, or was forced open or
        closed. A site with no part in the study may be a producer that was left out.
        """
        study, run = self.report.study, self.report.run
        roles = {*study.facilities["site"], *study.markets["site"], *study.storage["site"]}
        roles |= {*study.sites["site"][study.sites["gateway"]], *self.report.terminals}
        hosts = {site for plan in run.plans for site in plan.facilities["site"]}
        forced = {*run.options["opened"], *run.options["closed"]}
        for row in study.facilities.itertuples():
            if row.status == "open" or forced & {row.site, f"{row.site}:{row.technology}"}:
                hosts.add(row.site)
        return frozenset((roles - self.ids - {""}) | hosts)

    @cached_property
    def aliases(self) -> dict[str, str]:
        """Return an alias for each other site, in an order that reveals nothing of ids or rows."""
        sites = self.report.study.sites
        hidden = sorted(
            set(sites["site"]) - self.named,
            key=lambda site: (site not in self.ids, fingerprint(self.report.study_id, site)),
        )
        taken = {text.casefold().rstrip(" 0123456789") for text in (*sites["site"], *sites["name"])}
        free = (noun for noun in map(term, _NOUNS) if noun.casefold() not in taken)
        noun, other = next(free, _("Withheld name")), _("Unnamed place")
        return {
            site: f"{noun if site in self.ids else other} {number}"
            for number, site in enumerate(hidden, start=1)
        }

    @cached_property
    def amounts_t(self) -> pd.Series:
        """Return every amount that the study gives for a producer, as written and as summed."""
        study, supply = self.report.study, self.report.supply
        sums = (
            supply.groupby(["site", "scenario", *keys])["tonnes"].sum()
            for keys in ([], ["period"], ["material"], ["material", "period"])
        )
        written = study.supply["tonnes"], study.storage["initial"], study.shipments["tonnes"]
        amounts = pd.concat([*written, *sums])
        return amounts[amounts > 0].drop_duplicates()

    def among(self, cell: str) -> list[str]:
        """Return the producers in a cell that may join several sites by `|`."""
        return [site for site in split_names(cell, self.ids) if site in self.ids]

    def alias(self, cell: str) -> str:
        """Return the public form of a site's id, or of several that are joined by `|`."""
        if cell in self.aliases or cell in self.named:
            return self.aliases.get(cell, cell)
        return "|".join(self.aliases.get(site, site) for site in split_names(cell))


class TextRedactor:
    """Takes the producers out of stored messages and of the labels that a user chose.

    An id can be `A`, `12` or `port`, so a match alone proves nothing. A word is replaced where it
    plainly names a site, and kept where it plainly does not. Otherwise its sentence is withheld.
    """

    def __init__(self, producers: ProducerSites) -> None:
        self._study = producers.report.study
        sites = self._study.sites
        names = dict(zip(sites["site"], sites["name"], strict=True))
        hidden = producers.aliases
        self._hidden = {names[site]: name for site, name in hidden.items() if names[site]} | hidden
        # A facility's name stays whole even if a producer's is a part of it.
        self._public = {text for site in producers.named for text in (site, names[site]) if text}
        self._amounts_t = producers.amounts_t

    def message(self, text: str) -> str:
        """Redact a warning or a note."""
        if text.startswith(sample_figures.WARNING):  # It names columns, and must stay whole.
            return text
        text = _MISREAD.sub("a figure's decimal mark had to be assumed.", text)
        aliased = _pattern([*self._hidden, *self._public], text).sub(self._in_message, text)
        sentences = (
            (nameless_part(s) or WITHHELD) if self._discloses(s) else s
            for s in _SENTENCE_END.split(aliased)
        )
        return " ".join(dict.fromkeys(sentences))

    def label(self, text: str) -> str:
        """Redact the name of a rule, scenario or route, which may spell a producer's loosely."""
        loose = {name: alias for name, alias in self._hidden.items() if len(name) > 2}
        return self._replaced(text, self._short_names | loose)

    def term(self, text: str) -> str:
        """Redact a material or technology. `acid sludge` does not name a producer called `Acid`."""
        plain = {
            name: alias
            for name, alias in self._hidden.items()
            if name in text and _is_distinctive(name, text)
        }
        return self._replaced(text, plain)

    def names_in(self, prose: str, shown: Iterable[str]) -> list[str]:
        """Return the hidden names that some prose has, apart from those that are `shown` anyway."""
        text = _plainly_spelt(prose)
        public = {_plainly_spelt(name) for name in (*self._public, *shown)} - {""}
        names = (name for name in self._hidden if _is_distinctive(name, prose))
        hidden = {_plainly_spelt(name).lower(): name for name in names}
        # The longest name wins, since a producer is often called after its town.
        pattern = _pattern([*hidden, *map(str.lower, public)], text.lower(), re.IGNORECASE)
        # A register often has in capitals what a writer does not, but `dye works` is no name.
        found = (
            name
            for words in pattern.findall(text)
            if words not in public and (name := hidden.get(words.lower()))
            if not (words.islower() and name.istitle())
        )
        return list(dict.fromkeys(found))

    def _replaced(self, text: str, aliases: Mapping[str, str]) -> str:
        folded = text.lower()
        present = {
            name.lower(): alias
            for name, alias in aliases.items()
            if name.lower() in folded and name not in self._public and not name.isdigit()
        }
        pattern = _pattern(present, folded, re.IGNORECASE)
        return pattern.sub(lambda match: present.get(match[0].lower(), _("a producer")), text)

    @cached_property
    def _short_names(self) -> dict[str, str]:
        """Return aliases for the first words of producers' names, except common or study words."""
        terms = (*self._study.materials["material"], *self._study.technologies["technology"])
        known = " ".join([*self._public, *map(self.term, terms)]).lower().split()
        uses = Counter(word for name in self._hidden for word in name.lower().split())
        firsts = {name.split()[0]: alias for name, alias in self._hidden.items() if name.strip()}
        return {
            word: _("[name {number} withheld]", number=alias.split()[-1])
            for word, alias in firsts.items()
            if len(word) > 4 and uses[word.lower()] <= 3 and word.lower() not in known
        }

    def _in_message(self, match: re.Match[str]) -> str:
        word, before, after = match[0], match.string[: match.start()], match.string[match.end() :]
        if word in self._public:
            return word
        is_quoted = before.endswith(("'", '"')) and after.startswith(before[-1])
        if word.isdigit() and _NUMBERED.search(before):
            return word
        is_listed = _LIST_START.search(before) and _LIST_END.match(after)
        if is_quoted or is_listed or _CODE_OR_PHRASE.fullmatch(word):
            return self._hidden[word]
        if word.isdigit():
            return word if _COUNTED.match(after) else _AMBIGUOUS
        starts_sentence = not before or before.endswith((". ", "? "))
        is_article = word == "A" and starts_sentence and not _ABOUT_A_SITE.match(after)
        if is_article or (word.islower() and _ARTICLE.search(before)):
            return word
        return _AMBIGUOUS if word.islower() or starts_sentence else self._hidden[word]

    def _discloses(self, sentence: str) -> bool:
        """Return whether a sentence may name a producer, or has tonnes that may be one's."""
        if _AMBIGUOUS in sentence:
            return True
        figures = [text.replace(",", "") for text in _TONNES.findall(sentence)]
        if figures and any(alias in sentence for alias in self._hidden.values()):
            return True
        return any(
            (self._amounts_t.round(len(text.partition(".")[2])) == float(text)).any()
            for text in figures
        )


def _is_distinctive(name: str, text: str) -> bool:
    """Return whether a name in a text can hardly be an ordinary word."""
    return bool(_CODE_OR_PHRASE.fullmatch(name)) or (name.istitle() and 4 < len(name) < len(text))


def _plainly_spelt(text: str) -> str:
    """Return a text without the accents and typography that a register may not share with it."""
    letters = unicodedata.normalize("NFKD", _DASH.sub("-", _APOSTROPHE.sub("'", text)))
    kept = (letter for letter in letters if unicodedata.category(letter) not in ("Mn", "Cf"))
    return " ".join("".join(kept).split())


def _pattern(words: Iterable[str], text: str, flags: int = 0) -> re.Pattern[str]:
    """Return a pattern for the words that the text has, not inside a word, number or file name."""
    present = sorted((word for word in words if word in text), key=len, reverse=True)
    choice = "|".join(map(re.escape, present)) or "(?!)"
    return re.compile(rf"(?<!\w)(?<!\d[.,])(?:{choice})(?!\w|[.,]\d|\.[a-z]{{3}})", flags)

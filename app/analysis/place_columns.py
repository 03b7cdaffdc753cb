"""The columns that say where an event was, and the names that they give to places."""

import re
from dataclasses import dataclass
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ratefield.data import Archive, Events
from ratefield.data._utils.arrays import Array
from ratefield.data.core.event_set import EventSet
from ratefield.data.io.column_names import mentions
from ratefield.data.out_of_core.archive import in_memory

_STREET_WORDS = (
    *("street", "st", "road", "rd", "avenue", "address", "addr", "block", "intersection", "junction", "highway"),
    *("calle", "rue", "strasse", "rua", "via", "direccion", "adresse", "endereco", "indirizzo", "straat", "ulica"),
)
_CROSSING_WORDS = ("cross", "crossing", "secondary", "second", "intersecting", "at", "2", "b")
_SITE_WORDS = ("location", "place", "site", "station", "name", "venue", "locality")
_NOT_A_NAME = ("id", "code", "key", "type", "class", "condition", "surface", "direction", "category", "source")
# Words in lower case up to this long are codes, such as a seismic network's. They keep to their ground, but name none.
_LONGEST_CODE = 4
_NO_NAME = r"unknown.*|unspecified|unnamed.*|not (known|recorded|available)|n/?a|null|none|[-?.0]+"
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth"
_SAME_WORDS = {
    **{word: str(number) for number, word in enumerate(_ORDINALS.split(), 1)},
    **{word: word[0] for word in ("north", "east", "south", "west")},
} | {"street": "st", "avenue": "av", "ave": "av", "road": "rd", "drive": "dr", "boulevard": "blvd", "place": "pl"}
# The events from which a column is judged. A judgement: enough for most to have a near neighbour.
_SAMPLE = 20_000
# A column tells places if near neighbours share its value this much more often than chance would have it, where 1 is
# always. Judgements: an area's neighbours nearly always do, while a street has many ends and corners.
_AREA_AGREEMENT = 0.8
_SITE_AGREEMENT = 0.3
# A judgement: with more values than this, a column names sites and not areas.
_MOST_AREAS = 2000
_FOUND: "WeakKeyDictionary[EventSet, PlaceColumns]" = WeakKeyDictionary()


@dataclass(frozen=True)
class PlaceColumns:
    """The text columns of some events that name places.

    Attributes
    ----------
    sites : tuple of str
        None, one of addresses, or a street's and a cross street's.
    areas : tuple of str
        Those whose values each keep to their own ground, such as districts. The one with most values comes first.
    """

    sites: tuple[str, ...] = ()
    areas: tuple[str, ...] = ()

    @classmethod
    def of(cls, events: EventSet) -> "PlaceColumns":
        """Find them: streets by their columns' names, and the rest by whether neighbours share a value.

        Parameters
        ----------
        events : EventSet
            All of a layer's events, since a filter may leave one value. The answer is remembered while they last.

        Returns
        -------
        PlaceColumns
        """
        if events not in _FOUND:
            usable = not isinstance(events, Archive) and events.window.has_space and len(events) > 2
            _FOUND[events] = cls._find(in_memory(events)) if usable else cls()
        return _FOUND[events]

    @classmethod
    def _find(cls, events: Events) -> Self:
        rows = np.random.default_rng(0).permutation(len(events))[:_SAMPLE]
        points = events.window.surface.embed(*(axis[rows] for axis in events.chart[:2]))
        # Rows at one position may be parts of one event, and so share a value that has nothing to do with the place.
        distinct = np.unique(points, axis=0, return_index=True)[1]
        neighbour, apart = _nearest_other(points), _nearest_other(points[distinct])
        streets, sites, areas = [], [], {}
        for name, cells in events.marks.iloc[rows].items():
            if not isinstance(name, str) or not (cells.dtype in ("str", "category") or cells.dtype == object):
                continue
            if pd.api.types.infer_dtype(cells.astype(object)) != "string":
                continue
            text = cells.astype("str").fillna("").str.strip()
            filled = text[text != ""]
            if len(filled) < len(rows) / 3 or filled.nunique() < 2:
                continue
            if filled.str.contains(r"\pL").mean() < 0.8 or filled.str.match(r"POINT ?\(").any():
                continue
            codes = np.where(text != "", pd.factorize(text)[0], -1)
            is_code = filled.str.islower().mean() > 0.9 and filled.str.len().median() <= _LONGEST_CODE
            is_name = not (is_code or mentions(name, _NOT_A_NAME))
            is_coarse = filled.nunique() <= min(_MOST_AREAS, len(filled) / 3)
            if is_name and mentions(name, _STREET_WORDS):
                streets.append(name)
            elif is_name and is_coarse and _agreement(codes[distinct], apart) > _AREA_AGREEMENT:
                areas[name] = filled.nunique()
            elif is_name and mentions(name, _SITE_WORDS) and _agreement(codes, neighbour) > _SITE_AGREEMENT:
                sites.append(name)
        crossing = [name for name in streets if mentions(name, _CROSSING_WORDS)]
        main = [name for name in streets if name not in crossing][:1]
        return cls(tuple([*main, *crossing[:1]] or sites[:1]), tuple(sorted(areas, key=lambda name: -areas[name])))

    def site_of(self, marks: pd.DataFrame, weights: Array) -> str:
        """The commonest address or junction among some events, in its fullest spelling and its commonest order."""
        if not self.sites:
            return ""
        table = pd.DataFrame({name: _cleaned(marks[name]) for name in self.sites}).assign(_weight=weights)
        votes = table.groupby(list(self.sites), sort=False)["_weight"].sum().sort_values(ascending=False, kind="stable")
        totals: dict[frozenset[str], float] = {}
        orders: dict[frozenset[str], list[str]] = {}
        spellings: dict[str, str] = {}
        for key, weight in votes.items():
            parts = {_plain(part): part for part in (key if isinstance(key, tuple) else [key]) if part}
            spellings |= {plain: max(spellings.get(plain, ""), part, key=len) for plain, part in parts.items()}
            if junction := frozenset(parts):
                totals[junction] = totals.get(junction, 0) + weight
                orders.setdefault(junction, list(parts))
        best = orders[max(totals, key=totals.__getitem__)] if totals else []
        return " & ".join(tidy_name(spellings[plain]) for plain in best)

    def area_of(self, marks: pd.DataFrame, weights: Array) -> str:
        """The commonest district among some events, from the finest column that has one for them."""
        for name in self.areas:
            votes = pd.Series(weights).groupby(_cleaned(marks[name]).to_numpy()).sum().drop("", errors="ignore")
            if len(votes):
                return tidy_name(votes.idxmax())
        return ""


def area_columns(events: EventSet) -> tuple[str, ...]:
    """List the columns whose values name areas, and then those that name sites.

    Parameters
    ----------
    events : EventSet
        All of a layer's events.

    Returns
    -------
    tuple of str
    """
    found = PlaceColumns.of(events)
    return (*found.areas, *found.sites[:1])


def tidy_name(text: str) -> str:
    """Write a name that is all in capitals as a name is written. Short codes stay, as do blocks such as "10XX".

    Parameters
    ----------
    text : str
        A cell.

    Returns
    -------
    str
        Such as "East 57th Street" for "EAST  57TH STREET".
    """
    text = " ".join(text.split())
    if not text.isupper() or not re.search(r"[^\W\d]{4}|\w \w", text):
        return text
    text = re.sub(r"(?<![\w'])[^\W\d][\w']+", lambda word: word[0].capitalize(), text)
    text = re.sub(r"(?<=\d)(ST|ND|RD|TH)\b", lambda ending: ending[0].lower(), text)
    return re.sub(r"\b([NS][ew]|Xx+)\b", lambda code: code[0].upper(), text)


def _plain(street: str) -> str:
    """One form for "E 3rd Ave" and "East Third Avenue"."""
    words = re.findall(r"\w+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", street.casefold()))
    return " ".join(_SAME_WORDS.get(word, word) for word in words)


def _cleaned(cells: pd.Series) -> pd.Series:
    text = cells.astype("str").fillna("").str.replace(r"\s+", " ", regex=True).str.strip().reset_index(drop=True)
    return text.mask(text.str.fullmatch(_NO_NAME, case=False), "")


def _nearest_other(points: Array) -> Array:
    from scipy.spatial import KDTree

    nearest = KDTree(points).query(points, 2)[1].clip(max=len(points) - 1)
    return np.where(nearest[:, 0] == np.arange(len(points)), nearest[:, 1], nearest[:, 0])


def _agreement(codes: Array, neighbour: Array) -> float:
    """Cohen's kappa between each event's value and its nearest neighbour's. Blanks, coded -1, are left out."""
    both = (codes >= 0) & (codes[neighbour] >= 0)
    if not both.any():
        return 0.0
    chance = ((np.bincount(codes[both]) / both.sum()) ** 2).sum()
    return float(((codes == codes[neighbour])[both].mean() - chance) / max(1 - chance, 1e-9))

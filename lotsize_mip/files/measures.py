"""Units of time and of measure, and the other words that exports use in the commonest languages.

The words are in lower case and without accents, as `plain_words` gives them. A word that is missing
here leaves its column unconfirmed, or makes its cell an error.
"""

from __future__ import annotations

import re
import unicodedata
from functools import cache, lru_cache
from typing import NamedTuple

# For each topic, the words that stand for each meaning. `meanings(topic)` looks them up. A *bucket*
# is the length of time that one dated quantity is for.
_MEANINGS = {
    "time_units": {
        "year": "y yr yrs year years annum jahr jahre an ans annee ano anos anno jaar",
        "month": "mo mon mth month months monat monate mois mes meses mese mesi maand maanden",
        "week": "w wk wks week weeks woche wochen semaine semaines semana semanas settimana weken",
        "day": "d day days tag tage tagen jour jours dia dias giorno giorni dag dagen",
        "hour": "h hr hrs hour hours hur stunde stunden heure heures hora horas ore uur uren",
        "minute": "min mins minute minutes minuten minuto minutos minuti",
        "second": "s sec secs second seconds sek sekunden secondes seg segundos secondi",
    },
    "rates": {
        "year": "annual yearly jahres jahrlich annuel annuelle anual annuo annua annuale",
        "month": "monthly monats monatlich mensuel mensuelle mensual mensal mensile",
        "week": "weekly wochentlich hebdomadaire hebdo semanal settimanale",
        "day": "daily tages taglich journalier journaliere diario diaria giornaliero",
    },
    "buckets": {
        "week": "w s wk cw kw ww week weeks weekno woche kalenderwoche sem semaine semana "
        "settimana vecka uge uke viikko tydzien tyden hafta неделя 周 週",
        "month": "m month months monat mois mes mese maand manad maned kuukausi miesiac месяц 月",
        "quarter": "q t qtr quarter quartal trimestre kwartaal",
    },
}
# For each topic, the words that suggest it in a header or a table's name. `says(text, topic)` tests
# for them: says("Bestand", "stock") is true.
_WORDS = {
    # These are no unit of time as a header's first word: "Min lead time" is not in minutes.
    "not_first": "y mo mon w d an tag h min s sec second",
    # These words may stand inside a date and add nothing to it, as in "5 de mayo de 2026".
    "within_dates": "de of fy p period c 年",
    "year": "year yr fy jahr annee ano anno jaar",
    "quantity": "qty qnty quantity quant qte quantite cantidad cant qta quantita qtd qtde "
    "quantidade menge anzahl stuckzahl aantal hoeveelheid antal ilosc mnozstvi miktar maara "
    "количество 数量 用量 usage consumption coefficient required needed units absatz bedarf "
    "prognose sold shipped",
    # These words show that a quantity is neither a bill's nor a sale's, as in "Qty on hand".
    "other_quantity": "hand stock min max scrap total ext extended base basis fixed lot batch pack "
    "open cancelled returned ausschuss bestand los mindest gesamt",
    "demand": "demand forecast sales sold spares service absatz bedarf prognose ventes prevision "
    "demande demanda ventas verkauf verkaufe vendite vendas domanda verkoop ersatzteil recambios",
    # These words name a table of what comes in or lies in stock.
    "supply": "stock inventory warehouse hand purchase purchasing po receipt incoming inbound "
    "planned issues movement work wo wip transit receiving manufacturing fertigung "
    "arrival production lager bestand einkauf zugang wareneingang bestellung produktion achat "
    "reception compra recepcion entrada inventario existencias acquisti giacenze voorraad inkoop",
    "bill": "bom boms bill bills billofmaterials recipe formula structure stuckliste stueckliste "
    "stuklijst rezept nomenclature recette receta receita escandallo estructura estrutura distinta "
    "ricetta receptuur",
    "parent": "parent product products assembly finished fg dish menu recipe kit bundle model "
    "father head kopf produkt erzeugnis baugruppe produit compose producto produto prodotto padre",
    "part": "component child part parts material ingredient raw rm input teil komponente zutat "
    "rohstoff composant matiere materia insumo pieza hijo figlio onderdeel",
    # These words head a column of codes that are not items.
    "not_item": "supplier vendor customer client site plant store location warehouse region "
    "channel machine resource operation order po invoice line pos status type category currency "
    "substitut alternat replace lieferant kunde werk lager fournisseur proveedor",
    "code": "id no nr number code sku key ref nummer codigo",
    "supplier": "supplier vendor lieferant fournisseur proveedor fornitore fornecedor leverancier",
    "rank": "seq sequence pos position rank priority preference rang prioritat",
    "period": "period periodo bucket",
    "day": "day tag jour dia",
    "spread": "sd dev stdev stddev sigma deviation abweichung ecart desviacion",
    "forecast": "forecast fcst plan planned planning budget mps projected projection expected "
    "prognose absatzplan prevision previsao previsione pronostico",
    "history": "sales sold history actual actuals shipped shipments invoiced orders absatz verkauf "
    "historie ventes ventas vendas vendite",
    "description": "description desc descr name title text designation kurztext bezeichnung "
    "benennung beschreibung libelle nom descripcion nombre descrizione descricao nome "
    "omschrijving naam benamning nazwa opis",
    # These words may stand beside "description" in the header of a plain description.
    "described": "item part product material component parent assembly bom object operation short "
    "long supplier vendor artikel",
    "row_number": "id no nr number row line pos position seq sequence index item find zeile lfd "
    "ligne linea unnamed 0",
    "stock": "stock inventory warehouse hand purchase receipt lager bestand einkauf achat compra",
    "unit": "unit units uom uot um un per einheit zeiteinheit ze me unite unidad unita eenheid",
    "physical": "weight wt gewicht poids peso size volume dimension length width height",
}
# For each dimension, its units and their sizes. Only units that mean one thing everywhere are
# listed, so tons, gallons and ounces are not.
_SIZES = {
    "count": {
        "ea each pc pcs pce piece unit nos no st stk stck stuck stuk un und unite unidad ud pz "
        "pza pezzo szt ks c62 h87 шт 个": 1.0,
        "pr pair paar": 2.0,
        "dz doz dozen": 12.0,
    },
    "mass": {
        "kg kgm kilo kilogram kilogramm kilogramme кг": 1.0,
        "mg milligram": 1e-6,
        "g gr grm gram gramm gramme gramo г": 1e-3,  # noqa: RUF001
        "t tne tonne": 1e3,
        "lb pound": 0.45359237,
    },
    "length": {
        "m mtr metre meter metro м": 1.0,
        "mm mmt millimetre millimeter мм": 1e-3,
        "cm cmt centimetre centimeter см": 1e-2,
        "km kilometre kilometer": 1e3,
        "in inch inches": 0.0254,
        "ft foot feet": 0.3048,
        "yd yard": 0.9144,
    },
    "area": {"m2 sqm qm": 1.0, "mm2": 1e-6, "cm2": 1e-4, "ft2 sqft": 0.09290304},
    "volume": {
        "l lt ltr litre liter litro л": 1.0,
        "ml mlt millilitre milliliter cm3 мл": 1e-3,
        "cl": 1e-2,
        "m3": 1e3,
    },
}
# Each of these units is a dimension of its own, since nothing says how much it holds.
_UNSIZED = "box bx bag can case carton drum pack pk pallet reel roll set sheet ton gal oz"
_MONTH_NAMES = """
    january janvier enero gennaio janeiro januari januar janner styczen январь leden ocak
    february fevrier febrero febbraio fevereiro februari februar luty февраль unor subat
    march mars marzo marco maart mart marz maerz mrz mrt marzec март brezen
    april avril abril aprile kwiecien апрель duben nisan
    may mai mayo maggio maio mei maj май kveten mayis
    june juin junio giugno junho juni czerwiec июнь cerven haziran
    july juillet julio luglio julho juli lipiec июль cervenec temmuz
    august aout agosto augustus augusti sierpien август srpen agustos
    september septembre septiembre settembre setembro wrzesien сентябрь zari eylul
    october octobre octubre ottobre outubro oktober pazdziernik октябрь rijen ekim
    november novembre noviembre novembro listopad ноябрь kasim
    december decembre diciembre dicembre dezembro dezember grudzien декабрь prosinec aralik
"""

SIZES = {word: (word, 1.0) for word in _UNSIZED.split()} | {
    word: (dimension, size)
    for dimension, sizes in _SIZES.items()
    for names, size in sizes.items()
    for word in names.split()
}
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES.strip().splitlines(), start=1)
    for name in names.split()
    for length in (3, 4, 5, None)
}

HOURS = {"hour": 1.0, "minute": 1 / 60, "second": 1 / 3600}
# This matches brackets at the end of a header, in their full-width form too.
BRACKET = re.compile(r"\s*[(\[\uff08]([^)\]\uff09]*)[)\]\uff09]\s*$")

_LONG_WORD = 5  # A word of this many letters also counts inside a compound.
_PER = re.compile(r"\b(?:pro|par|por|je|last|past|next)\b")  # These words do the work of "per".
# German joins a rate's period to its noun, as in Jahresbedarf.
_COMPOUND = re.compile(r"\b(jahres|monats|wochen|tages)(?=\w)")
_QUARTERLY = re.compile(r"\b(?:quarterly|per (?:quarter|qtr|quartal|trimestre))\b")
_PLAIN_COUNT = re.compile(r"\b(?:per )?(?:units?|pcs?|pieces?|ea|each|lot|setup|order|period)\b")


@cache
def meanings(topic: str) -> dict[str, str]:
    """What each of a topic's words stands for."""
    return {word: meant for meant, names in _MEANINGS[topic].items() for word in names.split()}


@cache
def words(topic: str) -> frozenset[str]:
    return frozenset(_WORDS[topic].split())


class Measure(NamedTuple):
    """What a header, or a cell in a column of units, says of the unit of its figures.

    For example, "Demand per week" has per="week", "Lead time (days)" has unit="day", and "Setup
    (min)" has work="minute".
    """

    per: str | None = None  # the period that a rate is per: a key of `DAYS`
    unit: str | None = None  # a key of `DAYS` that is named without "per"
    work: str | None = None  # a key of `HOURS`
    periods: float = 1.0  # the 6 of "last 6 months"
    each: float = 1.0  # the 100 of "per 100"
    rest: str = ""  # the other words

    @property
    def names_time(self) -> bool:
        return bool(self.per or self.unit or self.work)


def plain_words(text: str) -> list[str]:
    """A text's words and numbers, in lower case and without accents. CamelCase is split."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold().replace("'d", "d")
    spaced = spaced.replace("\N{LATIN SMALL LETTER DOTLESS I}", "i")
    letters = (c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return re.findall(r"\d+|[^\W\d_]+", "".join(letters))


def says(text: str, topic: str) -> bool:
    """Whether a text has one of the words that `_WORDS` lists for a topic.

    A word of five letters or more also counts inside a longer word, so "Jahresbedarf" says
    "demand".
    """
    own = plain_words(text)
    compounds = " ".join(own)
    return any(word in (compounds if len(word) >= _LONG_WORD else own) for word in words(topic))


@lru_cache(maxsize=4096)
def measure_of(header: str) -> Measure:
    """Read the units in a header.

    "Capacity (hours/week)" gives per="week", work="hour" and rest="capacity". "Sales last 6 months"
    gives per="month" and periods=6. The text is first rewritten so that every rate has the word
    "per", and is then read word by word.
    """
    text = re.sub(r"(?<![a-z])p\.? ?a\b", "per year", header, flags=re.I).replace("/", " per ")
    text = re.sub(r"(?<=[(\[])std\b", "h", text, flags=re.I)  # Elsewhere it means "standard".
    text = re.sub(r"(?<=\d)[,.'](?=000\b)|(?<=000)'?s\b", "", text)  # This joins 1,000 and 000s.
    text = _PER.sub("per", _COMPOUND.sub(r"\1 ", " ".join(plain_words(text))))
    text = re.sub(r"^min per\b", "minutes per", _QUARTERLY.sub("per 3 months", text))
    measure, rest = Measure(), list[str]()
    for word in text.split():
        unit = meanings("time_units").get(word)
        if rate := meanings("rates").get(word):
            measure = measure._replace(per=rate)
        elif unit is None or (not rest and word in words("not_first") and not measure.names_time):
            rest.append(word)
        elif unit in HOURS and rest[-1:] == ["per"]:
            rest.append(unit)  # Units per hour are not a time.
        elif unit in HOURS:
            measure = measure._replace(work=unit)
        else:
            if rest and re.fullmatch(r"[1-9]\d{0,2}", rest[-1]):
                measure = measure._replace(periods=float(rest.pop()))
            is_rate = rest[-1:] == ["per"]
            measure = measure._replace(per=unit) if is_rate else measure._replace(unit=unit)
        if unit and rest[-1:] in (["per"], ["in"]):
            rest.pop()
    others = " ".join(rest)
    if each := re.search(r"\bper (10+)\b", others):
        measure, others = measure._replace(each=float(each[1])), others.replace(each[0], "")
    return measure._replace(rest=others.strip())


def time_in(cell: str) -> Measure | None:
    """What a cell says, if it names a time and nothing else: "MIN", "Days", "hours/week"."""
    if cell.casefold() == "m":  # The column that it is for decides.
        return Measure(unit="month", work="minute")
    # "of" stands in for a header's first word, so that a "min" in the cell is read as minutes.
    measure = measure_of(f"of ({cell})")
    others = _PLAIN_COUNT.sub("", measure.rest).split()
    return measure if measure.names_time and others == ["of"] else None


def other_unit(header: str) -> str:
    """The words in a header's brackets that are no time and no plain count: "k" for "Qty (k)"."""
    bracket = BRACKET.search(re.sub(r"(?i)\bh+:mm(:ss)?\b", "h", header))
    return (
        _PLAIN_COUNT.sub("", measure_of(f"of ({bracket[1]})").rest[2:]).strip() if bracket else ""
    )


def size_of(unit: str) -> tuple[str, float] | None:
    """A unit of measure's dimension and its size there: "g" gives ("mass", 0.001)."""
    word = "".join(plain_words(unit.casefold().removesuffix("(s)")))
    return SIZES.get(word) or SIZES.get(word.removesuffix("s"))


def is_plain_unit(unit: str) -> bool:
    """Whether a unit is one piece or a measure, and not several pieces as a dozen or a box is."""
    size = size_of(unit)
    return size is not None and (size == ("count", 1.0) or size[0] in _SIZES.keys() - {"count"})


@lru_cache(maxsize=4096)
def unit_factor(unit: str, wanted: str) -> float | None:
    """How many of `wanted` make one `unit`. None if that is not known."""
    if unit.casefold().removesuffix("(s)").rstrip(".") == wanted.casefold().rstrip("."):
        return 1.0
    given, target = size_of(unit), size_of(wanted)
    return given[1] / target[1] if given and target and given[0] == target[0] else None

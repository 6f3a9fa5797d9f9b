"""The words that exports use for units, times and months, in the commonest languages.

They are in lower case and without accents, as `measures.plain_words` gives them. A word that is
missing here is never a silent fault: its column stays unconfirmed, or its cell is an error.
"""

from __future__ import annotations

from functools import cache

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
_WORDS = {
    "per": "per pro par por je last past next",
    "not_first": "y mo mon w d an tag h min s sec second",  # "Min lead time" is not in minutes
    "within_dates": "de of fy p period 年",
    "year": "year yr fy jahr annee ano anno jaar",
    "quantity": "qty qnty quantity quant qte quantite cantidad cant qta quantita qtd qtde "
    "quantidade menge anzahl stuckzahl aantal hoeveelheid antal ilosc mnozstvi miktar maara "
    "количество 数量 用量 usage consumption coefficient required needed units",
    "other_quantity": "hand stock min max scrap total ext extended base basis fixed lot batch pack "
    "open cancelled returned ausschuss bestand los mindest gesamt",
    "demand": "demand forecast sales sold spares service absatz bedarf prognose ventes prevision "
    "demande demanda ventas",
    "description": "description desc descr name title text designation kurztext bezeichnung "
    "benennung beschreibung libelle nom descripcion nombre descrizione descricao nome "
    "omschrijving naam benamning nazwa opis",
    "described": "item part product material component parent assembly bom object operation short "
    "long supplier vendor artikel",
    "row_number": "id no nr number row line pos position seq sequence index item find zeile lfd "
    "ligne linea unnamed 0",
    "unit": "unit units uom uot um einheit zeiteinheit ze me unite unidad unita eenheid",
    "physical": "weight wt gewicht poids peso size volume dimension length width height",
}
# Only units that mean one thing everywhere: not tons, gallons or ounces.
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
# Each of these is a dimension of its own, since nothing says how much it holds.
_UNSIZED = "box bx bag can case carton drum pack pk pallet reel roll set sheet ton gal oz"
_MONTH_NAMES = """
    january janvier enero gennaio janeiro januari januar janner styczen январь
    february fevrier febrero febbraio fevereiro februari februar luty февраль
    march mars marzo marco maart marz maerz mrz mrt marzec март
    april avril abril aprile kwiecien апрель
    may mai mayo maggio maio mei maj май
    june juin junio giugno junho juni czerwiec июнь
    july juillet julio luglio julho juli lipiec июль
    august aout agosto augustus augusti sierpien август
    september septembre septiembre settembre setembro wrzesien сентябрь
    october octobre octubre ottobre outubro oktober pazdziernik октябрь
    november novembre noviembre novembro listopad ноябрь
    december decembre diciembre dicembre dezembro dezember grudzien декабрь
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


def meanings(topic: str) -> dict[str, str]:
    """What each of a topic's words stands for."""
    return {word: meant for meant, names in _MEANINGS[topic].items() for word in names.split()}


@cache
def words(topic: str) -> frozenset[str]:
    return frozenset(_WORDS[topic].split())

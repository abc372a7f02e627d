"""The roles that a fleet's columns can have, and the headers that fit each."""

from typing import NamedTuple

from valleyfill.inputs.amperes import CURRENT, PHASES, VOLTS
from valleyfill.inputs.headers import END_WORDS, START_WORDS, vocabulary
from valleyfill.inputs.sessions.columns import words as w

Roles = dict[str, list[str]]  # a header for each role; a time may have a date's and a clock's
_Words = frozenset[str]


class Form(NamedTuple):
    """A header with a word from each set of `needs`, and none from `never`."""

    needs: tuple[_Words, ...]
    never: _Words = frozenset()
    only: _Words | None = None  # the other words that it may have, if not just any

    def fits(self, header: str) -> bool:
        said = w.said(header)
        if self.only is not None and said - self.only.union(*self.needs):
            return False
        return all(said & one for one in self.needs) and not said & self.never


# A model still sees the columns of all other roles.
CORE_HEADERS = {
    "id": "id",
    "arrival": "arrival",
    "departure": "departure",
    "duration": "duration",
    "energy": "energy_kwh",
    "power": "max_kw",
    "model": "model",
}
OWN_HEADERS = CORE_HEADERS | {
    "stated_departure": "stated_departure",
    "stated_energy": "stated_energy_kwh",
}
STATED = {"stated_departure": "departure", "stated_energy": "energy"}
LABELS = ("node", "station", "connector", "user", "vehicle")

_OTHER = w.NOT_A_FIGURE | w.NOT_THE_MOST | w.SUN
_NOT_A_RATE = _OTHER | w.BATTERY | w.METER | w.SOC | START_WORDS | END_WORDS - {"to"} | {"initial"}
_NOT_A_NEED = (_NOT_A_RATE | w.SIZE | w.DISTANCE | w.PERCENT | w.EFFICIENCY | w.KW).union(
    w.LOSSES,
    w.EXTRA,
    w.SITE - {"depot"},
    vocabulary("max maximum allowance limit export exported discharged remaining stored annual"),
    vocabulary("yearly monthly available saved green renewable"),
)
_NOT_A_POWER = _NOT_A_RATE | w.KWH | w.SITE | w.EXTRA | vocabulary("amps motor engine cutoff")
_NOT_A_LEVEL = _OTHER | w.KW | w.SIZE | w.METER | vocabulary("max maximum time date delta")
_NOT_A_READING = _OTHER | w.KW | w.BATTERY | w.SOC | w.DISTANCE | vocabulary("odometer time date")
_NOT_AMPERES = _OTHER | w.KW | w.KWH | w.PERCENT | w.SOC
PLAIN = w.VEHICLE | vocabulary("in of de d la to at max maximum actual real active")
_OF_A_CHARGER = PLAIN | w.CHARGING | vocabulary("limit rated charger evse station per phase")
_STORED = w.SOC | w.BATTERY | vocabulary("initial init target final arrival departure")
_UNIT = vocabulary("unit units uom einheit unite")
_NAME = w.NUMBER | vocabulary("identity identifier num nom code")


def _names(text: str) -> tuple[Form, ...]:
    return tuple(Form((vocabulary(name),), only=_NAME) for name in text.split())


PLAIN_ENERGY = Form((w.ENERGY | w.KWH,), _NOT_A_NEED, w.TAKEN | PLAIN)
# Any one of these forms will do. Among the further roles, an earlier form wins.
ENERGY = (PLAIN_ENERGY, Form((w.ENERGY,), _NOT_A_NEED), Form((w.KWH, w.TAKEN), _NOT_A_NEED))
POWER = (Form((w.POWER | w.KW,), _NOT_A_POWER),)
FURTHER = {
    "efficiency": (Form((w.EFFICIENCY,), _OTHER | w.DISTANCE | w.KWH | w.KW | {"roundtrip"}),),
    "battery": (
        Form((w.BATTERY, w.SIZE), _OTHER | w.KW | w.PERCENT | w.BEFORE | w.AFTER | {"ah"}),
        Form((w.BATTERY | w.SIZE, w.KWH), only=PLAIN | w.BATTERY | {"total", "net"}),
        Form((w.BATTERY | w.SIZE,), only=w.VEHICLE),
    ),
    "soc_target": (
        Form((w.SOC, w.WANTED), _NOT_A_LEVEL - w.NOT_THE_MOST),
        Form((w.SOC, w.AFTER), _NOT_A_LEVEL),
        Form((w.AFTER, w.PERCENT), only=w.BATTERY | w.CHARGING | PLAIN),
        Form((w.AFTER, w.KWH, _STORED), only=w.ENERGY | w.CHARGING | PLAIN),
        Form((vocabulary("target ziel cible objectif"),), only=w.CHARGING),
        Form((w.CHARGING | w.SOC, vocabulary("limit")), only=w.PERCENT),
    ),
    "soc_arrival": (
        Form((w.SOC, w.BEFORE), _NOT_A_LEVEL | w.AFTER),
        Form((w.SOC,), only=w.PERCENT | w.KWH | w.BATTERY | w.VEHICLE),
        Form((w.BEFORE, w.PERCENT), only=w.BATTERY | w.CHARGING | PLAIN),
        Form((w.BEFORE, w.KWH, _STORED), only=w.ENERGY | w.CHARGING | PLAIN),
    ),
    "meter_start": (
        Form((w.METER, w.BEFORE), _NOT_A_READING),
        Form((w.KWH | {"value"}, START_WORDS), only=w.ENERGY | PLAIN),
    ),
    "meter_stop": (
        Form((w.METER, w.AFTER), _NOT_A_READING),
        Form((w.KWH | {"value"}, END_WORDS - {"to"}), only=w.ENERGY | PLAIN),
    ),
    "current": (
        Form((CURRENT - {"current"},), _NOT_AMPERES),
        Form((CURRENT,), only=_OF_A_CHARGER),
    ),
    "min_current": (Form((CURRENT, w.LEAST), only=_OF_A_CHARGER),),
    "phases": (Form((PHASES,), _OTHER), Form((vocabulary("phase"), w.COUNT))),
    "volts": (Form((VOLTS,), _OTHER | w.BATTERY),),
    "departure_day": (Form((w.DAY, w.PLUG_OUT | END_WORDS), only=w.DATE),),
    "day": (
        Form((w.DAY | w.REPEATS,), only=w.PLUG_IN | START_WORDS | {"type", "de"}),
        Form((w.DAY,), only=_NAME | w.DATE | w.SESSION | {"index"}),
    ),
    "energy_unit": (Form((_UNIT, w.ENERGY), only=PLAIN), Form((_UNIT,), only=PLAIN)),
    "power_unit": (Form((_UNIT, w.POWER | {"rate"}), only=PLAIN | w.CHARGING),),
    "node": (Form((vocabulary("node"),), only=frozenset()),),
    "station": _names(
        "station cp charger wallbox ladestation ladesaule borne laadpaal estacion cargador "
        "colonnina ladestasjon evse"
    ),
    "connector": _names(
        "connector port outlet socket plug connecteur prise pdc anschluss ladepunkt stecker "
        "conector connettore uttak"
    ),
    "user": (
        *_names(
            "user driver resident tenant customer member nutzer benutzer fahrer kunde utilisateur "
            "conducteur gebruiker usuario utente bruker rfid card badge"
        ),
        Form((vocabulary("card"), START_WORDS), only=_NAME),
    ),
    "vehicle": (
        Form((w.VEHICLE - {"vehicles", "cars", "vehicules"},), only=_NAME),
        *_names("van bus truck voertuig vin registration kennzeichen immatriculation kenteken"),
        Form((vocabulary("plate"),), only=_NAME | vocabulary("license licence")),
    ),
}

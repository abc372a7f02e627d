"""The words that headers of fleet files use, in English and some other languages."""

import re
from functools import lru_cache

from valleyfill.inputs.headers import END_WORDS, START_WORDS, vocabulary, words

# Phrases and compounds, rewritten as the single words below.
_PHRASES = {
    r"(?:plug|plugged|check|time(?= \w+$)) (in|out)": r"plug\1",
    r"so c|(?:state|etat|estado|stato|niveau) (?:of|de|di) (?:charge|carga|carica)": "soc",
    r"(?:battery|charge) (?:level|state)|niveau (?:de )?(?:la )?batterie": "soc",
    r"(?:battery|batterie)(?: (\w+))? (?:percent|pct|percentage)": r"soc percent \1",
    r"lade(?:zu)?stand|akkustand|laadniveau": "soc",
    r"(soc|meter)(start|stop|end|target)": r"\1 \2",
    r"(start|end|ziel)(soc|zahlerstand|stand)": r"\1 \2",
    r"(ankunft|abfahrt)s(zeit|tag|datum)|(aankomst|vertrek)(tijd|dag)": r"\1\3 \2\4",
    r"lade(beginn|ende|dauer)": r"\1",
    r"(?:batterie|akku)(?:kapazitat|grosse|große)|accucapaciteit": "battery capacity",
    r"(min|max)(current|amps|strom|ladestrom|stroom|power)": r"\1 \2",
    r"mindest(strom|ladestrom|leistung)": r"min \1",
    r"i ?(min|max)": r"\1 amps",
    r"(?:temps|duree) d arret": "duration",
    r"v 2 [ghx]": "discharge",
    r"round trip": "roundtrip",
    r"state of health": "soh",
    r"(?:ready|needed|full|charged) by|ready time|pret a": "deadline",
    r"pre (conditioning|heating)": r"pre\1",
    r"day of (?:the )?week|week day|jour de (?:la )?semaine": "weekday",
    r"charg(?:e|ing) (?:point|box)|cpid|chargepoint|chargebox": "station",
    r"point de (?:re)?charge": "pdc",
    r"(?:id|rfid) (?:tag|token|card)": "rfid",
}

PLUG_IN = vocabulary(
    "arrival arrive arrived arrives arr plugin plugged connect connected connection ankunft "
    "arrivee branchement connexion llegada arrivo aankomst ankomst return returns retour ruckkehr "
    "entree einfahrt angesteckt eingesteckt entrada conexion ingresso connessione aangesloten "
    "tilkoblet"
)
PLUG_OUT = vocabulary(
    "departure depart departed departs dep plugout unplug unplugged disconnect disconnected "
    "disconnection leave leaves deadline abfahrt debranchement deconnexion salida partenza "
    "vertrek avreise sortie ausfahrt abgesteckt ausgesteckt desconexion uscita disconnessione "
    "afgekoppeld frakoblet"
)
BEFORE = (
    PLUG_IN
    | START_WORDS
    | vocabulary("initial initiale init ini in before current now actuel aktuell inicial 0")
)
WANTED = vocabulary(
    "target desired wanted goal requested required req needed ziel soll cible souhaite objectif "
    "souhaitee voulu voulue vise visee objetivo doel"
)
AFTER = PLUG_OUT | END_WORDS | WANTED | vocabulary("final finale out after")
CHARGING = vocabulary("charge charging done full")
PLANNED = vocabulary("requested required estimated expected planned demand demanded needed")
DURATION = vocabulary(
    "duration dwell stay parked parking connected dauer standzeit duree duracion durata duur"
)
HOURS = vocabulary("time hour h hr timestamp ts date at t utc unix epoch heure zeit hora de d")
WEEKDAY = vocabulary("weekday weekdays dow wochentag weekdag ukedag")
DAY = WEEKDAY | vocabulary("day tag jour dag dia giorno")
DATE = DAY | vocabulary("date datum dato fecha data of local de la")
SESSION = vocabulary("session transaction event")
VEHICLE = vocabulary("ev vehicle vehicles car cars fahrzeug vehicule vehicules voiture vehiculo")
NUMBER = vocabulary("id no nr number name charging numero identifiant de du la")

KWH = vocabulary("wh kwh mwh gwh")
KW = vocabulary("w kw mw gw")
PERCENT = vocabulary("percent pct percentage")
SOC = vocabulary("soc")
CONSUMPTION = vocabulary(
    "consumption verbrauch consommation conso consumo verbruik forbruk forbrukning"
)
ENERGY = CONSUMPTION | vocabulary(
    "energy energie energia energi consumed consommee lademenge energiemenge"
)
# What says of a number of kWh that the session takes it: surely, or if nothing else is said.
DELIVERED = vocabulary(
    "delivered charged added supplied dispensed transferred drawn needed required requested "
    "geladen geladene delivree livree chargee fournie demandee cargada erogata geleverd ladet"
)
TAKEN = (DELIVERED | PLANNED | WANTED | SESSION) | vocabulary(
    "charge charging recharge used usage need needs request total sum amount volume quantity "
    "import imported metered billed grid net ac dc el e electricity load trip daily menge bedarf "
    "quantite besoin totale"
)
FROM_GRID = vocabulary("grid metered meter netz reseau")
POWER = vocabulary("power leistung ladeleistung puissance potencia potenza vermogen effekt pmax")
BATTERY = vocabulary("battery batt bat pack akku accu batterie bateria batteria batteri")
SIZE = vocabulary("capacity cap size usable kapazitat capacite capacidad capacita taille")
METER = vocabulary("meter reading register zahler zahlerstand compteur index releve meterstand")
EFFICIENCY = vocabulary(
    "efficiency eff eta wirkungsgrad ladewirkungsgrad effizienz rendement efficacite eficiencia "
    "efficienza virkningsgrad"
)
SUN = vocabulary("pv solar generation")
LOSSES = vocabulary("loss losses verlust verluste ladeverlust ladeverluste perte pertes")
SITE = vocabulary("site building house household depot transformer feeder base contracted")
EXTRA = vocabulary("extra additional preconditioning preheating heating cabin hvac buffer")
DISTANCE = vocabulary("km mi mile miles 100 distance kilometrage strecke")
DRIVING = vocabulary("trip route journey drive driving tour trajet tournee fahrt")
COUNT = vocabulary("n no nr num number count nombre anzahl")
REPEATS = vocabulary("days jours tage repeat repeats recurrence recurring frequency")
NOT_A_FIGURE = vocabulary("price cost fee tariff per factor type id source unit")
LEAST = vocabulary("min minimum minimal minimale mini minima minimo lowest least")
NOT_THE_MOST = LEAST | vocabulary("reserve average avg mean discharge discharging dis ds")


@lru_cache(maxsize=4096)
def said(header: str) -> frozenset[str]:
    text = " ".join(words(header.partition(" #")[0].replace("%", " percent ")))
    for phrase, meaning in _PHRASES.items():
        text = re.sub(rf"\b(?:{phrase})\b", meaning, text)
    # "current" is a word for "now" too, and "a" counts only as the unit at the end.
    return frozenset(re.sub(r" a$", " amps", text).split())

"""The parts of the report that are text and tables."""

from collections import defaultdict
from pathlib import PurePath

from valleyfill.results.data import RunData
from valleyfill.results.views.energy import notices, scheduled
from valleyfill.results.views.headlines import headline_groups
from valleyfill.results.views.markup import element, table
from valleyfill.results.views.times import period
from valleyfill.results.views.wording import Headline
from valleyfill.settings.flags import FROM_PYTHON
from valleyfill.support.wording import counted, shortened

MOST_WARNINGS = 50


def heading(data: RunData) -> str:
    summary, settings = data.summary, data.summary["settings"]
    fleet = PurePath(str(settings.get("fleet") or "")).name
    sources = {"fleet": fleet, "selected": settings.get("select")}
    facts = [f"{k} {shortened(v)}" for k, v in sources.items() if v and v != FROM_PYTHON]
    facts.append(f"method {shortened(summary['method'])}, seed {summary['seed']}")
    return (
        element("h1", f"Charging schedule for {scheduled(data)}")
        + element("p", period(data.horizon))
        + element("p", "; ".join(facts), "meaning")
    )


def cards(data: RunData) -> str:
    """Those that open the page."""
    told = " ".join(notices(data))
    return _cards(headline_groups(data)[0]) + (element("p", told, "notice") if told else "")


def later_cards(data: RunData) -> str:
    return _cards(headline_groups(data)[1])


def _cards(figures: list[Headline]) -> str:
    html = "".join(
        f'<div class="card{" alarming" if figure.alarming else ""}">'
        + element("h3", figure.label)
        + element("p", figure.value, "value")
        + element("p", figure.detail)
        + element("p", figure.meaning, "meaning")
        + "</div>"
        for figure in figures
    )
    return f'<div class="cards">{html}</div>' if html else ""


def warnings(data: RunData) -> str:
    texts = data.summary["warnings"]
    shown = [shortened(text, 2_000) for text in texts[:MOST_WARNINGS]]
    if len(texts) > len(shown):
        shown.append(f"summary.json has {len(texts) - len(shown):,} more.")
    items = "".join(element("li", text) for text in shown)
    return f"<ul>{items}</ul>" if items else ""


def traffic(data: RunData) -> str:
    totals: defaultdict[tuple[str, ...], list[int]] = defaultdict(lambda: [0, 0])
    names = ("phase", "direction", "kind", "repeat", "messages", "payload_bytes", "framing_bytes")
    tiers = data.traffic.get("tier") or [1] * len(data.traffic["phase"])
    for phase, direction, kind, again, messages, payload, framing, tier in zip(
        *(data.traffic[name] for name in names), tiers, strict=True
    ):
        where = f"tier {tier}, " if data.summary.get("aggregators") else ""
        total = totals[f"{where}{phase}, {direction}", f"{kind} (repeated)" if again else kind]
        total[0] += messages
        total[1] += payload + framing
    rows = [(*key, f"{messages:,}", f"{size:,}") for key, (messages, size) in totals.items()]
    html = table(("Phase", "Kind", "Messages", "Bytes"), rows, texts=2)
    if not rows:
        html = element("p", "No message was sent.")
    if dropped := [f"{n:,} {cause}" for cause, n in data.summary["dropped"].items() if n]:
        html += element("p", f"Dropped messages: {', '.join(dropped)}.")
    if restarts := data.summary["restarts"]:
        html += element("p", f"{counted(restarts, 'restart')} of agent processes.")
    return html


def repeat(data: RunData) -> str:
    summary = data.summary
    settings = [
        (name, shortened(str(value), 300))
        for name, value in summary["settings"].items()
        if value is not None
    ]
    return (
        element("pre", summary["command"])
        + element("p", f"valleyfill {summary['version']}; inputs {summary['inputs_digest']}")
        + f"<details><summary>All settings</summary>{table((), settings, texts=2)}</details>"
    )

"""How a result shows itself in a notebook: no script, so that it survives export and sharing."""

import base64

from matplotlib.figure import Figure

from valleyfill.results.data import RunData
from valleyfill.results.views.energy import notices
from valleyfill.results.views.headlines import headlines, title
from valleyfill.results.views.markup import element, table
from valleyfill.results.views.style import png


def summary_html(data: RunData, plots: dict[str, Figure]) -> str:
    rows = [(figure.label, figure.value, figure.detail) for figure in headlines(data)]
    images = "".join(
        f'<img alt="The plot of the {name}" style="max-width:100%" '
        f'src="data:image/png;base64,{base64.b64encode(png(plot)).decode()}">'
        for name, plot in plots.items()
    )
    return (
        f"<div>{element('h4', title(data))}{element('p', data.horizon)}"
        f"{images}{table((), rows, texts=3)}{element('p', ' '.join(notices(data)))}</div>"
    )

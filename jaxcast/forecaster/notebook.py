"""What a notebook shows for a fitted forecaster."""

import pandas as pd

from jaxcast import notebook
from jaxcast.forecaster.model import FittedModel
from jaxcast.text import listed


def html_of(title: str, fitted: FittedModel, candidates: pd.DataFrame) -> str:
    """The data that it holds, and the candidates that have a share in its forecast."""
    history = fitted.history
    last_stamps = history.frame["ds"].iloc[history.offsets[:-1] + history.ends - 1]
    facts = {
        "forecasts": listed(history.roles.target),
        "series": f"{len(history.ids):,}, at frequency {history.frequency}, up to {last_stamps.max()}",
    }
    for role in history.roles.extras:
        facts[f"{role} covariates"] = listed(getattr(history.roles, role))
    if fitted.request.seeds > 1:
        facts["seeds"] = str(fitted.request.seeds)

    if candidates.empty:
        models = [member.model for member in fitted.members]
        facts["model"] = f"{listed(models)}, untested, since too few rows could be held out"
        return notebook.summary(title, facts)
    facts["candidates"] = f"{candidates['weight'].count():,}, of which these were chosen"
    table = candidates.loc[candidates["weight"] > 0, ["model", "window", "weight", "error"]]
    return notebook.summary(title, facts, table.rename(columns={"error": "held-out error / naive's"}))

"""The fit that is made of the evidence before each window."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._models.covariance import RiskModel
from lintrade._study.features.features import Features
from lintrade._study.features.state import FeatureState
from lintrade._study.features.terms import Responses
from lintrade._study.forecast.blend import Blend
from lintrade._study.forecast.evidence import FEWEST_REPLAY_ROWS, Evidence
from lintrade._study.forecast.learned import Learned
from lintrade._study.forecast.regression import Forecast
from lintrade._study.forecast.signs import direct_within_signs, learned_within_signs
from lintrade._study.settings import StudySettings

_SIZING_YEARS = 5


class Training(NamedTuple):
    """What a refit is given: the fits, and past rows in blocks to replay."""

    forecast: Forecast
    correlations: RiskModel
    history: list[Features]
    recent: list[Features]
    """The end of the history, on which the book is sized."""
    periods_per_year: float
    weights: Floats
    """What a typical size of each signal predicts for the next row."""
    learned: Learned | None
    share: float
    """The learned fit's share of the forecast."""
    responses: Responses | None


class TrainedWindow(NamedTuple):
    rows: slice
    training: Training
    """The fits on the rows before these."""
    blocks: list[Features]
    """The features of these rows."""
    parts: list[list[Floats]]
    """For a blend, each block's direct and learned forecast. Otherwise it is empty."""
    state: FeatureState
    """As in `Evidence`."""


def trained_window(evidence: Evidence, settings: StudySettings, share: float) -> TrainedWindow:
    """Fit the forecast. `share` is the learned fit's, if the forecast is a blend."""
    schedule, history, blocks, places = settings.schedule, evidence.history, evidence.blocks, evidence.places
    learned, responses, parts = None, None, []
    if settings.learned:
        fit = learned = _learned(evidence, settings)
        if settings.response == "blend":
            assert evidence.terms is not None
            direct, covariance = _direct(evidence, settings)
            blend = Blend.of(learned, direct, share, evidence.terms.of_signals(places))
            fit = blend.fit(learned, covariance)
        (responses, forecast, history), weights = fit.forecast(history, places), fit.next_row
        blocks = [responses.applied(features) for features in blocks]
        if settings.response == "blend":
            counted = np.zeros(len(evidence.specs))
            counted[list(places)] = direct * np.isin(places, responses.signals)
            for raw, own in zip(evidence.blocks, blocks, strict=True):
                parts.append(
                    blend.parts(*raw.weighted_states(counted), *own.weighted_states(forecast.weights))
                )
    else:
        assert evidence.direct is not None
        is_given = settings.specs[0].source == "forecast"
        weights, covariance = (np.ones(1), np.zeros((1, 1))) if is_given else _direct(evidence, settings)
        forecast = evidence.direct.of_signals(places).forecast(weights, covariance)
        forecast = forecast.among(places, evidence.direct.signals)
    wanted = max(_SIZING_YEARS * schedule.initial_periods_per_year, FEWEST_REPLAY_ROWS)
    recent = 1 + int(np.searchsorted(np.cumsum([len(block) for block in reversed(history)]), wanted))
    training = Training(
        forecast=forecast,
        correlations=evidence.correlations,
        history=history,
        recent=history[-recent:],
        periods_per_year=schedule.periods_per_year(slice(schedule.first, evidence.rows.start)),
        weights=weights,
        learned=learned,
        share=share if settings.response == "blend" else float(settings.learned),
        responses=responses,
    )
    return TrainedWindow(evidence.rows, training, blocks, parts, evidence.state)


def _direct(evidence: Evidence, settings: StudySettings) -> tuple[Floats, Floats]:
    """Return the direct weights, and the covariance of their errors."""
    assert evidence.direct is not None
    if (key := ("direct", evidence.places, settings.signs)) not in evidence.fits:
        evidence.fits[key] = direct_within_signs(evidence.direct.of_signals(evidence.places), settings.signs)
    found: tuple[Floats, Floats] = evidence.fits[key]
    return found


def _learned(evidence: Evidence, settings: StudySettings) -> Learned:
    assert evidence.terms is not None
    if (key := ("learned", evidence.places, settings.signs)) not in evidence.fits:
        evidence.fits[key] = learned_within_signs(
            evidence.terms.of_signals(evidence.places),
            [evidence.specs[k].sparse for k in evidence.places],
            settings.schedule.initial_periods_per_year,
            settings.signs,
        )
    found: Learned = evidence.fits[key]
    return found

"""Write simulated weekly admissions for twelve states, in the layout of the FluSight hub's two files.

python scripts/simulate_surveillance.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

from zoo.io.bundled import state_populations
from zoo.io.geography import states

DATA = Path(__file__).resolve().parents[1] / "data"
STATES = ("CT", "DE", "ME", "MD", "MA", "NH", "NJ", "NY", "PA", "RI", "VT", "VA")
WEEKS = pd.date_range(end="2025-01-04", periods=130, freq="W-SAT")

# Each winter's peak, its weekly admissions per 100,000 people, and the SDs in weeks of its rise and its decline.
EPIDEMICS = (("2022-12-17", 6.0, 3.5, 5.0), ("2024-01-13", 4.5, 5.0, 7.0), ("2025-02-01", 9.0, 5.0, 6.0))
SUMMER_RATE = 0.25


def locations() -> pd.DataFrame:
    """Return the states, with their populations of 2019, and their total."""
    codes = states.codes(STATES)
    frame = pd.DataFrame({"abbreviation": STATES, "location": codes, "location_name": states.names(STATES)})
    frame["population"] = state_populations(codes)[:, -1].astype(int)
    total = pd.DataFrame([("US", "US", "US", frame["population"].sum())], columns=frame.columns)
    return pd.concat([total, frame], ignore_index=True)


def autoregression(shape: tuple[int, int], rho: float, sd: float, rng: np.random.Generator) -> np.ndarray:
    """Draw stationary AR(1) series, as a (series, week) array."""
    series = rng.normal(0, sd, shape)
    for week in range(1, shape[1]):
        series[:, week] = rho * series[:, week - 1] + np.sqrt(1 - rho**2) * series[:, week]
    return series


def admissions(places: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Draw Poisson counts. Each state has its own size and timing of every epidemic, and drifts about that curve."""
    n_states = len(STATES)
    rates = np.full((n_states, len(WEEKS)), SUMMER_RATE)
    for peak, height, rise, decline in EPIDEMICS:
        weeks_after_peak = (WEEKS - pd.Timestamp(peak)).days.to_numpy() / 7 - rng.normal(0, 0.8, (n_states, 1))
        width = np.where(weeks_after_peak < 0, rise, decline)
        rates += height * rng.lognormal(0, 0.2, (n_states, 1)) * np.exp(-0.5 * (weeks_after_peak / width) ** 2)

    shared_drift = autoregression((1, len(WEEKS)), rho=0.8, sd=0.15, rng=rng)
    state_drift = autoregression(rates.shape, rho=0.8, sd=0.25, rng=rng)
    populations = places["population"].to_numpy()[:, None]
    counts = rng.poisson(rates * np.exp(shared_drift + state_drift) * populations[1:] / 100_000)
    counts = np.vstack([counts.sum(axis=0), counts])

    columns = {
        "date": np.tile(WEEKS.strftime("%Y-%m-%d"), len(places)),
        "location": places["location"].to_numpy().repeat(len(WEEKS)),
        "location_name": places["location_name"].to_numpy().repeat(len(WEEKS)),
        "value": counts.ravel(),
        "weekly_rate": (100_000 * counts / populations).ravel().round(2),
        "simulated": "yes",
    }
    return pd.DataFrame(columns)


def main() -> None:
    places = locations()
    places.to_csv(DATA / "flu_locations.csv", index=False)
    admissions(places, np.random.default_rng(2025)).to_csv(DATA / "flu_simulated.csv", index=False)


if __name__ == "__main__":
    main()

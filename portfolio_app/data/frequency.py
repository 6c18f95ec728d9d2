"""How many periods a year a run of dates stands for."""

import numpy as np
import pandas as pd

_DAYS_A_YEAR = 365.25
# Periods a year -> the range of days between rows. Month and quarter ends move with weekends and holidays.
_CALENDAR_STEPS = {52: (5, 9), 12: (26, 35), 4: (85, 97), 1: (355, 375)}


def steps_in_days(dates: pd.DatetimeIndex) -> "np.ndarray[tuple[int], np.dtype[np.float64]]":
    return np.asarray(np.diff(dates.values) / np.timedelta64(1, "D"), dtype=np.float64)


def infer_periods_per_year(dates: pd.DatetimeIndex) -> float | None:
    """252, 365, 52, 12, 4 or 1 where the dates fit, else the observed count. None for a single date."""
    steps = steps_in_days(dates)
    if not steps.sum() > 0:
        return None
    usual, observed = float(np.median(steps)), float(_DAYS_A_YEAR / steps.mean())
    for count, (shortest, longest) in _CALENDAR_STEPS.items():
        if shortest <= usual <= longest and abs(observed / count - 1) <= 0.12:
            return count
    # A short table cannot show its yearly count: one long weekend would swing it.
    short = steps.sum() < 90 and steps.max() <= 5
    if 0.9 <= steps.min() <= 4 and usual <= 4:
        weekend_share = float(np.mean(dates.day_of_week >= 5))
        if weekend_share > 0.1 and observed >= 340:
            return 365
        if short or 232 <= observed <= 266:
            return 252
    return round(observed) if observed >= 20 else float(f"{observed:.3g}")

"""Read the CSV files of T1D-UOM (DOI 10.5281/zenodo.15169263) into hourly tables."""

from pathlib import Path

import pandas as pd

import markov_gym as mg

MG_PER_DL_IN_MMOL_PER_L = 18
# A day with no meal or no bolus is a day that was not recorded.
LONGEST_SILENCE = "24h"
STREAMS = ("Glucose", "Nutrition", "Bolus")


def read_people(folder: Path) -> dict[str, pd.DataFrame]:
    """One table for each participant under ``folder`` who has all three streams."""
    files: dict[str, dict[str, Path]] = {}
    for stream in STREAMS:
        for path in sorted(folder.rglob(f"UoM{stream}*.csv")):
            person = path.stem.removeprefix(f"UoM{stream}")
            files.setdefault(person, {})[stream] = path
    people = {}
    for person, paths in files.items():
        missing = [f"UoM{stream}{person}.csv" for stream in STREAMS if stream not in paths]
        if missing:
            print(f"Participant {person} is left out for lack of {' and '.join(missing)}.")
            continue
        glucose = _events(paths["Glucose"], time="bg_ts", amount="value")
        meals = _events(paths["Nutrition"], time="meal_ts", amount="carbs_g")
        bolus = _events(paths["Bolus"], time="bolus_ts", amount="bolus_dose")
        grid = {"every": "1h", "closed": "right"}
        people[person] = pd.DataFrame(
            {
                "glucose": mg.bin_events(*glucose, how="mean", **grid) * MG_PER_DL_IN_MMOL_PER_L,
                "carbs": mg.bin_events(*meals, max_gap=LONGEST_SILENCE, **grid),
                "insulin": mg.bin_events(*bolus, max_gap=LONGEST_SILENCE, **grid),
            }
        )
    return people


def _events(path: Path, time: str, amount: str) -> tuple[pd.Series, pd.Series]:
    try:
        table = pd.read_csv(path, usecols=[time, amount], encoding_errors="replace")
        table = table.dropna(how="all")
        times = pd.to_datetime(table[time], format="mixed", dayfirst=True)
        if times.empty or times.isna().any():
            raise ValueError("it is empty, or a row has no time")
        return times, pd.to_numeric(table[amount])
    except ValueError as error:
        raise ValueError(
            f"Cannot read {path} ({error}). It needs day-first times in {time} and numbers in "
            f"{amount}."
        ) from error

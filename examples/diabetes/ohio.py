"""Read the XML files of OhioT1DM (Marling and Bunescu, 2018) into hourly tables."""

from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

import markov_gym as mg

TIME_FORMAT = "%d-%m-%Y %H:%M:%S"


def read_people(folder: Path) -> dict[str, pd.DataFrame]:
    """One table for each patient under ``folder``, joining their training and testing files."""
    events: dict[str, list[ElementTree.Element]] = {}
    for path in sorted(folder.rglob("*-ws-*.xml")):
        try:
            patient = ElementTree.parse(path).getroot()
        except ElementTree.ParseError as error:
            raise ValueError(f"{path} is not valid XML ({error}). Copy it again.") from error
        id_in_name = path.name.partition("-")[0]
        person = patient.get("id", id_in_name)
        events.setdefault(person, []).append(patient)
    return {person: _hours(person, files) for person, files in events.items()}


def _hours(person: str, files: list[ElementTree.Element]) -> pd.DataFrame:
    def stream(name: str, times: list[str], numbers: list[str]) -> pd.DataFrame:
        found = [event.attrib for file in files for event in file.iterfind(f"{name}/event")]
        if not found:
            print(f"Patient {person} has no {name} events.")
        try:
            table = pd.DataFrame(
                [[event[key] for key in times + numbers] for event in found],
                columns=times + numbers,
            )
            return pd.DataFrame(
                {key: pd.to_datetime(table[key], format=TIME_FORMAT) for key in times}
                | {key: pd.to_numeric(table[key]) for key in numbers}
            )
        except (KeyError, ValueError) as error:
            raise ValueError(
                f"Cannot read the {name} events of patient {person} ({error!r}). Each needs "
                f"{', '.join(times + numbers)}, with times as DD-MM-YYYY HH:MM:SS."
            ) from error

    glucose = stream("glucose_level", ["ts"], ["value"])
    if glucose.empty:
        raise ValueError(f"Patient {person} has no glucose readings. Move their files away.")
    meals = stream("meal", ["ts"], ["carbs"])
    exercise = stream("exercise", ["ts"], ["intensity", "duration"])
    bolus = stream("bolus", ["ts_begin", "ts_end"], ["dose"])
    # Every stream was recorded for as long as the sensor was worn.
    grid = {"every": "1h", "closed": "right", "covered": (glucose.ts.min(), glucose.ts.max())}
    exercise_ends = exercise.ts + pd.to_timedelta(exercise.duration, unit="min")
    return pd.DataFrame(
        {
            "glucose": mg.bin_events(glucose.ts, glucose.value, how="mean", **grid),
            "carbs": mg.bin_events(meals.ts, meals.carbs, **grid),
            "exercise": mg.bin_events(
                exercise.ts, exercise.intensity, ends=exercise_ends, how="max", empty=0, **grid
            ),
            "insulin": mg.bin_events(bolus.ts_begin, bolus.dose, ends=bolus.ts_end, **grid),
        }
    )

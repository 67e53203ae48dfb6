"""Write made-up patients in OhioT1DM's format, to try the study without the real files."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from diabetes.ohio import TIME_FORMAT

MEAL_HOURS = (8, 13, 19)


def write_patients(folder: Path, count: int, days: int, seed: int) -> None:
    """Each eats at fixed hours, and their glucose follows the last two hours."""
    random = np.random.default_rng(seed)
    for number in range(1, count + 1):
        patient = ElementTree.Element("patient", id=str(number))
        glucose = ElementTree.SubElement(patient, "glucose_level")
        meals = ElementTree.SubElement(patient, "meal")
        ElementTree.SubElement(patient, "exercise")  # they never do any
        boluses = ElementTree.SubElement(patient, "bolus")
        levels = [150.0, 150.0]
        carbs = 0
        dose = 0
        for time in pd.date_range("2021-03-01 00:30", periods=24 * days, freq="h"):
            stamp = time.strftime(TIME_FORMAT)
            drift = 1.2 * (levels[-1] - 150) - 0.5 * (levels[-2] - 150)
            levels.append(150 + drift + 0.4 * carbs - 4 * dose + random.normal(0, 5))
            ElementTree.SubElement(glucose, "event", ts=stamp, value=f"{levels[-1]:.0f}")
            carbs = random.integers(30, 70) if time.hour in MEAL_HOURS else 0
            dose = random.choice([0, 3, 6], p=[0.8, 0.1, 0.1])
            if carbs:
                ElementTree.SubElement(meals, "event", ts=stamp, carbs=str(carbs))
            if dose:
                ElementTree.SubElement(
                    boluses, "event", ts_begin=stamp, ts_end=stamp, dose=str(dose)
                )
        ElementTree.ElementTree(patient).write(folder / f"{number}-ws-training.xml")

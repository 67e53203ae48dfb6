"""The real-data study of Shi et al. (2020), on a folder of OhioT1DM or T1D-UOM files.

It selects the order, then cross-validates a policy for each order. For research, not for dosing.
"""

import argparse
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from diabetes import decisions, manchester, ohio, synthetic, validation

import markov_gym as mg
from markov_gym.experiments.runs import run_jobs


def read_hours(folder: Path, next_dose: bool = False) -> pd.DataFrame:
    if not folder.is_dir():
        raise ValueError(f"{folder} is not a folder. Name the folder that holds the files.")
    data_sets = [ohio.read_people(folder), manchester.read_people(folder)]
    found = [people for people in data_sets if people]
    if len(found) != 1:
        raise ValueError(
            f"{folder} must hold either OhioT1DM (ID-ws-training.xml) or T1D-UOM "
            "(UoMGlucoseID.csv, UoMBolusID.csv, UoMNutritionID.csv), "
            f"and it holds {'both' if found else 'neither'}. Name another folder."
        )
    people = found[0]
    hours = decisions.complete_hours(people, next_dose)
    total = sum(len(table) for table in people.values())
    print(f"People: {', '.join(people)}. Of {total:,} hours, {total - len(hours):,} are set aside")
    print("because a stream was not being recorded or an amount is missing.")
    return hours


def choose_state(hours: pd.DataFrame, args: argparse.Namespace) -> tuple[bool, int | None]:
    """Whether the hour of day belongs in the state, and the order that goes with the answer."""
    options = {name: getattr(args, name) for name in ("max_order", "seed", "method", "lookback")}
    select = partial(mg.select_order, **options)
    plain = select(decisions.trajectories(hours, with_hour=False))
    print(f"\n== The paper's state ==\n{plain}")
    meals = (hours.carbs > 0).groupby(hours.time.dt.hour).mean()
    print(
        f"\nA meal falls in the hour to {meals.idxmax()}:00 on {meals.max():.0%} of days, and in "
        f"the hour to {meals.idxmin()}:00 on {meals.min():.0%}.\nA daily rhythm looks like memory, "
        "since past meals tell the time. So test again with the hour of day."
    )
    timed = select(decisions.trajectories(hours, with_hour=True))
    print(f"\n== With the hour of day ==\n{timed}")
    with_hour = timed.order is not None and (plain.order is None or timed.order <= plain.order)
    if args.hour != "auto":
        with_hour = args.hour == "yes"
    chosen = timed if with_hour else plain
    return with_hour, chosen.order


def cross_validate(
    hours: pd.DataFrame, with_hour: bool, selected: int | None, args: argparse.Namespace
) -> None:
    groups, unit = validation.groups_of(hours)
    halves = validation.training_halves(groups, args.splits, args.seed)
    orders = range(1, args.max_order + 1)
    jobs = [{"training": half, "order": order} for half in halves for order in orders]
    value = partial(validation.held_out_value, hours, with_hour, args.max_order, args.seed)
    runs = pd.DataFrame(run_jobs(value, jobs, n_jobs=args.jobs, description="Cross-validating"))
    print(
        f"\n== Held-out value {'with' if with_hour else 'without'} the hour of day: {len(halves)} "
        f"split(s) of {groups.nunique()} {unit} =="
    )
    print("   k    value  sd over splits  coverage  warned  hours with a dose")
    for k, splits in runs.groupby(pd.DataFrame(jobs).order):
        spread = f"{splits.value.std():.1f}" if len(splits) > 1 else "-"
        mark = "  <- selected" if k == selected else ""
        print(
            f"{k:4} {splits.value.mean():8.1f} {spread:>15} {splits.coverage.mean():9.0%} "
            f"{splits.warned.mean():7.0%} {splits.dosing.mean():18.0%}{mark}"
        )
    print(
        f"What was really done: {runs.logged.mean():.1f}, with a dose in "
        f"{(hours.insulin > 0).mean():.0%} of hours.\nThese values are not medical evidence: the "
        "reasons for each dose are not all in the logs."
    )


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="searched with its subfolders")
    parser.add_argument("--max-order", type=int, default=10)
    parser.add_argument("--splits", type=int, default=6, help="the paper uses 20")
    parser.add_argument(
        "--hour",
        choices=["auto", "yes", "no"],
        default="auto",
        help="auto keeps the hour of day in the state unless it lengthens the order",
    )
    parser.add_argument("--method", choices=["default", "forest"], default="default")
    parser.add_argument("--next-dose", action="store_true", help="act with the next hour's insulin")
    parser.add_argument("--lookback", type=int, help="the most distant hour that the test tries")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    parser.add_argument(
        "--quick",
        action="store_true",
        help="one split and two orders; with no folder, made-up patients",
    )
    return parser


def main() -> None:
    parser = make_parser()
    args = parser.parse_args()
    if args.quick:
        args.max_order = 2
        args.splits = 1
        args.jobs = 1
    elif args.folder is None:
        parser.error("Name the folder that holds the files, or pass --quick to use made-up ones.")
    if args.splits < 1:
        parser.error("--splits must be at least 1.")
    try:
        with TemporaryDirectory() as scratch:
            if args.folder is None:
                print("No folder was named, so these patients are made up.")
                synthetic.write_patients(Path(scratch), count=2, days=21, seed=args.seed)
            hours = read_hours(args.folder or Path(scratch), args.next_dose)
        with_hour, order = choose_state(hours, args)
        cross_validate(hours, with_hour, order, args)
    except ValueError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()

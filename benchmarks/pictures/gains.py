"""What the second, third and fourth frame add in ten Atari games, under random play."""

import numpy as np

import markov_gym as mg
from benchmarks.atlas.tasks.pictures import preprocessed_atari
from benchmarks.harness import parser_with_run_flags, publish, published, seeds
from markov_gym.inference.pictures.conversion import with_frames_as_categories
from markov_gym.inference.pictures.forecasts import InputSpan
from markov_gym.inference.pictures.picture_test import PictureTest
from markov_gym.inference.series import Series
from markov_gym.inference.settings import DEFAULTS

GAMES = (
    *("Pong", "Breakout", "SpaceInvaders", "Seaquest", "Qbert"),
    *("BeamRider", "Enduro", "MsPacman", "Freeway", "Boxing"),
)
RESULT = "picture_gains"


def measure(game: str, seed: int) -> dict[str, list[float]]:
    """By number of frames: the error with one frame, then each gain and its standard error."""
    with preprocessed_atari(game)() as env:
        data = mg.collect(env, 10_000, seed=seed, progress=False)
    series = Series(with_frames_as_categories(data), targets=["obs"])
    frames = {"obs": [episode.frames["obs"] for episode in data]}
    forecasts = PictureTest(series, frames, DEFAULTS, np.random.default_rng(seed)).forecasts["obs"]
    row = {"1": [round(forecasts.error(1), 4)]}
    for count in (2, 3, 4):
        found = forecasts.compare(count - 1, InputSpan(count))
        row[str(count)] = [round(found.gain, 4), round(float(found.standard_error), 4)]
    return row


def main() -> None:
    parser = parser_with_run_flags(__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--resume", action="store_true", help="skip the rows already published")
    args = parser.parse_args()
    for seed in seeds(args, args.seeds):
        for game in args.only or GAMES:
            name = f"{game}, seed {seed}"
            row = (args.resume and published(RESULT).get(name)) or measure(game, seed)
            gains = [f"{100 * row[count][0]:.1f} ± {100 * row[count][1]:.1f}" for count in "234"]
            print(f"| {name} | {100 * row['1'][0]:.0f} | {' | '.join(gains)} |", flush=True)
            if not args.tuning:
                publish(RESULT, {name: row})


if __name__ == "__main__":
    main()

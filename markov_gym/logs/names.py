"""The names that people give their columns, in any letter case and with any punctuation."""

import re
import unicodedata
from functools import lru_cache

_cached = lru_cache(maxsize=16_384)


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


OBSERVATION = _set("obs observation observations ob state states")
ACTION = _set("action actions act acts")
REWARD = _set("reward rewards rew rews nextreward stepreward immediatereward")
TERMINATED = _set("terminated terminateds termination terminations")
# These may or may not count a time limit as an end.
DONE = _set("done dones terminal terminals term end ended finished gameover")
TRUNCATED = _set(
    "truncated truncateds truncation truncations trunc timeout timeouts timelimittruncated "
    "infotimelimittruncated"
)
CONTINUES = _set("notdone notdones nonterminal nonterminals notterminal")
FIRST = _set("first start starts new reset")
# These are everyday words too, so the values must bear them out.
LOOSE_FLAGS = FIRST | _set("term end ended finished d")
FLAG_QUALIFIERS = _set("is episode ep next flag float")
# Arrays with an entry for each episode, beside those with one for each step.
EPISODE_LENGTHS = _set("episodelengths episodelens eplengths eplens trajlengths trajlens lengths")
EPISODE_BOUNDS = _set("episodeends episodestarts")

# An episode's rows may be interleaved with others under these names, but not under the loose ones.
EPISODE = _set("episode episodes ep eps trajectory traj rollout")
OWNER = _set(
    "id env environment worker agent patient subject subj participant user person individual "
    "pid uid icustay stay"
)
LOOSE_EPISODE = _set(
    "run trial session sequence seq series game match seed unit case block machine device engine "
    "vehicle trip customer player student animal mouse rat chain replicate"
)
# Such a column says which variable a row's one value belongs to.
VARIABLE = _set("variable var metric tag key parameter measure measurement signal field")
ID_QUALIFIERS = _set("id ids idx index no nr num number n name uuid")

STEP = _set("step timestep stepcount frame tick iteration iter")
TIME = _set("time timestamp datetime date ts timestamps times")
LOOSE_TIME = _set(
    "t steps timesteps elapsed epoch period round turn trial cycle sample visit wave year yr week "
    "quarter month day days hour hours hr minute minutes second seconds sec secs ms millis zeit"
)
TIME_QUALIFIERS = _set(
    "sim simulation elapsed episode ep env global total wall clock unix epoch utc local in decimal "
    "s sec secs seconds ms us ns min minutes h hours days id idx index no nr num number"
)
INDEX = _set("index idx i n no nr row rows rowid rownames rownumber id unnamed level obs")
# These count up, whereas a "time" may count down.
COUNTERS = STEP | INDEX | _set("trial day week month quarter period visit wave sample")
CALENDAR = {
    "year": _set("year yr yyyy yy"),
    "quarter": _set("quarter qtr"),
    "month": _set("month mon mo mnth mm"),
    "week": _set("week"),
    "day": _set("day dd dy dayofmonth doy dayofyear"),
    "hour": _set("hour hr hh hourofday"),
    "minute": _set("minute min mn"),
    "second": _set("second sec ss"),
}
CYCLES = _set("hour hr hourofday timeofday weekday dayofweek dow month quarter")

# What a training loop logs beside the state. A name must consist of these and their qualifiers.
BOOKKEEPING = _set(
    "reward rewards return returns logp logprob logprobs prob probs logits propensity advantage "
    "advantages epsilon loss seed discount info infos metadata qvalue qvalues mask action actions "
    "episodelength eplen tderror"
)
BOOKKEEPING_QUALIFIERS = _set(
    "total cum cumulative sum mean avg average running discounted episode episodic ep step to go "
    "so far prev previous last next best optimal greedy log q value values policy actor critic "
    "probability probabilities dist inputs raw clipped normalized env random"
)
FREE_TEXT = _set("note notes comment comments remark remarks description message name url file")
DATA_SUFFIXES = _set(
    ".csv .tsv .tab .txt .dat .data .log .json .jsonl .ndjson .parquet .pq .feather .arrow .xlsx "
    ".xlsm .xls .xlsb .ods .npz .npy .h5 .hdf5 .hdf .mat .zarr .gz .bz2 .xz .zip"
)
_NOT_MEMBERS = _set("prob probs probability logp logprob log logits mask dist space dim next prev")
_NEXT = _set("next prime tp1")


@_cached
def words(name: str) -> tuple[str, ...]:
    """
    >>> words("nextObs[0]"), words("Time (s)")
    (('next', 'obs', '0'), ('time', 's'))
    """
    name = unicodedata.normalize("NFKC", name).replace("'", " prime ")
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return tuple(re.findall(r"tp1|\d+|[^\W\d_]+", spaced.casefold()))


@_cached
def plain(name: str, without: frozenset[str] = frozenset()) -> str:
    """The name's letters and digits, less any qualifying words that are not all there is."""
    kept = [word for word in words(name) if word not in without]
    return "".join(kept or words(name)[:1])


@_cached
def in_family(name: str, family: frozenset[str]) -> bool:
    """True for ``obs``, ``obs_0``, ``state.x`` and the like."""
    first, *rest = words(name) or ("",)
    return first in family and not (_NOT_MEMBERS | _NEXT).intersection(rest)


def is_previous(name: str, family: frozenset[str]) -> bool:
    """True for ``prev_action``, ``last_action_0`` and the like."""
    parts = words(name)
    return len(parts) > 1 and parts[0] in ("prev", "previous", "last") and parts[1] in family


def is_observation(name: str) -> bool:
    """True for ``obs`` and ``state_3``, but not for ``state_of_charge``."""
    return plain(name).rstrip("0123456789") in OBSERVATION


def is_bookkeeping(name: str) -> bool:
    """True for ``total_reward`` and ``info.lives``, but not for ``return_temp``."""
    spelled = [word for word in words(name) if not word.isdigit()]
    own = set(spelled) - BOOKKEEPING_QUALIFIERS
    is_nested = bool(re.match(r"(infos?|metadata)[./_\[]", name, re.IGNORECASE))
    return is_nested or "".join(spelled) in BOOKKEEPING or bool(own and own <= BOOKKEEPING)


def is_identifier(name: str) -> bool:
    return words(name)[-1:] in (("id",), ("uuid",), ("ids",))


@_cached
def successor_key(name: str) -> tuple[int, tuple[str, ...]]:
    """A column's step (-1 previous, 0 this, 1 next), and what it shares with its counterparts.

    >>> successor_key("next_state_0"), successor_key("obs0")
    ((1, ('obs', '0')), (0, ('obs', '0')))
    """
    spelled = re.sub(r"^(next|new|prev)(?=obs|state)", r"\1 ", name, flags=re.IGNORECASE)
    spelled = re.sub(r"^(ns|sp)(?=$|[\d_])", "next s", spelled)
    spelled = re.sub(r"^(s|obs|state|observation)_$|_t\+1", r"\1 next", spelled)
    parts = ["obs" if word in OBSERVATION else word for word in words(spelled) if word != "t"]
    # "new_cases" is no successor of "cases", but "new_obs" is one of "obs".
    later = _NEXT | ({"new", "after"} if "obs" in parts else set())
    earlier = {"prev", "previous", "old", "last"} if "obs" in parts else set()
    step = 0
    if later.intersection(parts):
        step = 1
    elif earlier.intersection(parts):
        step = -1
    return step, tuple(p for p in parts if p not in later | earlier | {"current", "before"})


def is_next_observation(name: str) -> bool:
    step, shared = successor_key(name)
    return step == 1 and "obs" in shared


def natural_key(text: str) -> list[tuple[float, str]]:
    """Sorts ``ep2`` before ``ep10``."""
    pieces = re.findall(r"([0-9]+)|([^0-9]+)", text.casefold())
    return [(float(digits or "inf"), letters) for digits, letters in pieces]

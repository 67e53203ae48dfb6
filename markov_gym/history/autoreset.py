"""How a Gymnasium vector environment starts its next episode."""

from gymnasium.vector import AutoresetMode, VectorEnv


def autoreset_mode(env: VectorEnv) -> AutoresetMode:
    # The attribute comes first: some Gymnasium versions share one metadata dict between all
    # vector environments of a class, so that the last one made overwrites the others' mode.
    mode = getattr(env.unwrapped, "autoreset_mode", None)
    return AutoresetMode(mode or env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))

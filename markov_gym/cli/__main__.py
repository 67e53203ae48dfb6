"""``python -m markov_gym.cli``, for when the script is not on the path."""

from markov_gym.cli import main

if __name__ == "__main__":
    main()

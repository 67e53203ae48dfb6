import pytest

import markov_gym as mg


@pytest.fixture
def load_text(tmp_path):
    def load(text, name="log.csv", **options):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return mg.load(path, **options)

    return load

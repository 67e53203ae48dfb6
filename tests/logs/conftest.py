import warnings

import pytest

import markov_gym as mg
from tests.logs.logs import contents


@pytest.fixture
def load_text(tmp_path):
    def load(text, name="log.csv", **options):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return mg.load(path, **options)

    return load


@pytest.fixture
def load(tmp_path):
    """``load`` that must warn only as told, and whose saved schema must give the same data."""

    def checked(source, warns=None, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            mg.guess_schema(source, **options).save(tmp_path / "schema.toml")
            warnings.simplefilter("error")
            again = mg.load(source, schema=tmp_path / "schema.toml")
            if warns is None:
                data = mg.load(source, **options)
            else:
                with pytest.warns(UserWarning, match=warns):
                    data = mg.load(source, **options)
        assert contents(again) == contents(data)
        return data

    return checked

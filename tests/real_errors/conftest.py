import json

import pytest


@pytest.fixture
def published(data):
    return lambda name: json.loads((data / "published" / f"{name}.json").read_text())

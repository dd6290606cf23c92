from tlse_sparse._files import columns
from tlse_sparse._files.tables import Dialect, Meaning


def read_columns(path, wanted, labels=(), numbers=(), **settings):
    """With the values alone in place of each column."""
    kinds = ["labels" if n in labels else "numbers" if n in numbers else "any" for n in wanted]
    file = columns.File(str(path), Dialect(**settings))
    found = columns.read_columns(file, wanted, list(map(Meaning, kinds)))
    return found._replace(columns=[column.values for column in found.columns])

"""Everything that one set of input settings needs prepared."""

from schemas.inputs.catalogue import Catalogue
from schemas.inputs.fast.path import FastPath
from schemas.inputs.options import InputOptions
from schemas.inputs.tables import TableFinder


class Dialect:
    """Its caches change how quickly a record is read, and never the result."""

    def __init__(self, options: InputOptions, fast: bool = True) -> None:
        self.options = options
        self.catalogue = Catalogue(options)
        self.tables = TableFinder(self.catalogue)
        self.fast = FastPath(self.catalogue) if fast else None

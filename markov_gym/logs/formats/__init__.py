"""One reader for each file format. Most return a Table of cells, for ``tables`` to interpret."""

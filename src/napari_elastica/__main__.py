"""``python -m napari_elastica``, the same as the ``napari-elastica`` command."""

import sys

from napari_elastica.cli import main

if __name__ == "__main__":
    sys.exit(main())

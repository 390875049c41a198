"""Put the parts of a decomposition together again, in chosen amounts."""

from napari_elastica.mixing.amounts import Mix as Mix

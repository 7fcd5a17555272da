"""Re-exports `Array` under the released path that plug-ins import it from."""

from ungrain.image.raster import Array as Array

"""The released home of `Array`, which plug-ins import."""

from ungrain.image.raster import Array as Array

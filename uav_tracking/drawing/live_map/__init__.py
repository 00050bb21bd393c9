"""The live map: a run's scene, served to browsers as GeoJSON with a page that draws it."""

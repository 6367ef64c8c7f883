"""The notebooks, shipped with the package for `prudence lab`."""

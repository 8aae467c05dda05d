"""The release, apart from the package's own module, which sits above all the layers."""

__version__ = "0.1.0"

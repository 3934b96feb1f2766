"""Results in files, without pickle."""

from pbound.saving.archive import load, save

__all__ = ["load", "save"]

"""Locates a fault by fitting one model of its protected zone to the samples of all the zone's terminals."""

from analytics.fit.alignment import ZoneRecords
from analytics.fit.locate import ZoneFit, fit_zone
from analytics.fit.records import TerminalRecord

__all__ = ["TerminalRecord", "ZoneFit", "ZoneRecords", "fit_zone"]

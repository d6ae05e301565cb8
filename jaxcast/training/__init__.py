"""The one compiled trainer."""

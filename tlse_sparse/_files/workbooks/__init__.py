"""Sheets of .xlsx, .xls and .ods files, through python-calamine."""

from .reader import Workbook, open_workbook

__all__ = ["Workbook", "open_workbook"]

"""The sections of the page and the workbook."""

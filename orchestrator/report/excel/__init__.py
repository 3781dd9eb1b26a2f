"""What the workbook is built from: sheets and a native chart."""

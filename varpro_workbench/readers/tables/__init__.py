"""Plain tables, as text or in a workbook, whose layout must be worked out."""

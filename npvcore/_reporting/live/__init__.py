"""The live workbook: inputs, traces, and results that are formulas on them."""

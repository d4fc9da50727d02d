"""From run folders to tables, plots and one page. docs/report.md describes what comes out."""

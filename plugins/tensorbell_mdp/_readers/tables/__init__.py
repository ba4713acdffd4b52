"""Tables with a row for each transition: CSV files, workbooks and data frames."""

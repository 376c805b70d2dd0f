"""Values as text: cells of CSV and JSON, spreadsheet guards, and the scripts that users write."""

"""Finding whatever can be measured in folders and zip archives."""

"""States that are seen at visits, exactly or through noise."""

"""Internal. What the summary and the report say of a sweep as a whole."""

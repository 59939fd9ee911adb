"""The drawing code and the styles that the report and the live page share."""

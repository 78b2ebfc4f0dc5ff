"""The kinds of figure, sized for a paper's column or page."""

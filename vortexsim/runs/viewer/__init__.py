"""A run as one page for a browser, on which Plotly draws its vortices in three dimensions."""

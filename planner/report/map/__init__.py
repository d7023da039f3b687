"""The page's map: the backdrop that Folium draws, and the scripts that draw a plan on it."""

"""The page's map: the basemap that Folium draws, and the scripts that draw a plan on it."""

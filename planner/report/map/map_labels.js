// The names on the map.
const labelLayer = L.layerGroup().addTo(map);
const PIXELS_PER_SITE_NAME = 26000;
const PIXELS_PER_TOWN_NAME = 24000;
const PIXELS_PER_STREET_NAME = 45000;
const TOWNS_APART_PX = 55;
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `700 12px ${getComputedStyle(document.body).fontFamily}`;

// Names are placed in order of importance, wherever they fit on the map and cover nothing.
function drawLabels() {
  labelLayer.clearLayers();
  const size = map.getSize();
  const boxAt = (point, width, height) =>
    L.bounds(point.subtract([width / 2, height / 2]), point.add([width / 2, height / 2]));
  const named = [...facilitiesAt.keys()].filter(
    (s) => builtAt(drawnPlan(), s).length || siteChange(s),
  );
  const points = named.map((site) => map.latLngToContainerPoint(data.sites.place[site]));
  const controls = [L.bounds([0, 0], [50, 125]), L.bounds([0, size.y - 45], [120, size.y])];
  const boxOf = (marker, shrink = 0) => {
    const [width, height] = marker.options.icon.options.iconSize;
    return boxAt(map.latLngToContainerPoint(marker.getLatLng()), width - shrink, height - shrink);
  };
  const [built, unbuilt] = [true, false].map((wanted) =>
    siteLayer.getLayers().filter((marker) => marker.options.keyboard === wanted),
  );
  const marks = [accidentLayer, roundLayer]
    .flatMap((l) => l.getLayers())
    .filter((m) => m.getLatLng);
  const taken = [...controls, ...built.map((m) => boxOf(m, 8)), ...marks.map((m) => boxOf(m))];
  taken.push(...terminalLayer.getLayers().map((marker) => boxOf(marker)));

  function place(className, text, point, box, angle = 0) {
    if (!L.bounds([0, 0], size).contains(box) || taken.some((other) => other.overlaps(box)))
      return false;
    taken.push(box);
    const html = make("span", text);
    html.style.setProperty("--turn", `${angle}deg`);
    html.setAttribute("aria-hidden", "true");
    const options = { pane: "labels", interactive: false, keyboard: false };
    const icon = L.divIcon({ html, className, iconSize: [0, 0] });
    return L.marker(map.containerPointToLatLng(point), { icon, ...options }).addTo(labelLayer);
  }

  const view = map.getBounds();
  const { towns } = data;
  const townRoom = (size.x * size.y) / PIXELS_PER_TOWN_NAME;
  const isInView = (at) => view.contains([towns.lat[at], towns.lon[at]]);
  const unnamed = [...towns.name.keys()].filter(isInView);
  const placed = [];
  function nameTowns(room) {
    while (room > 0 && unnamed.length) {
      const at = unnamed.shift();
      const [name, isMajor] = [towns.name[at], towns.rank[at] === 0];
      const middle = map.latLngToContainerPoint([towns.lat[at], towns.lon[at]]);
      // Otherwise the names would all go to one conurbation.
      if (!isMajor && placed.some((other) => other.distanceTo(middle) < TOWNS_APART_PX)) continue;
      const width = ruler.measureText(name).width * (isMajor ? 1.15 : 1) + 6;
      const offsets = [...[0, -14, 14, -24, 24].map((down) => [0, down]), [width / 2, 0]];
      const fits = offsets.some((offset) => {
        const point = middle.add(offset);
        return place(`town-label${isMajor ? " major" : ""}`, name, point, boxAt(point, width, 17));
      });
      if (fits) placed.push(middle);
      room -= fits;
    }
  }
  // Where sites crowd, nobody could tell whose name is whose. Names appear on zooming in,
  // which paper cannot do.
  const isOnPaper = document.documentElement.classList.contains("printing");
  const room = isOnPaper ? Infinity : (size.x * size.y) / PIXELS_PER_SITE_NAME;
  const inView = named.filter((site) => view.contains(data.sites.place[site]));
  const changed = inView.filter(siteChange);
  function nameSite(site, text) {
    const width = ruler.measureText(text).width;
    const glyphs = Math.max(1, builtAt(drawnPlan(), site).length);
    const aside = width / 2 + GLYPH_PX * (glyphs / 2 + 0.3);
    const beside = [0, -14, 14].flatMap((down) => [aside, -aside].map((right) => [right, down]));
    return [[0, -21], [0, 21], ...beside].some((offset) => {
      const point = points[named.indexOf(site)].add(offset);
      return place("site-label", text, point, boxAt(point, width, 14));
    });
  }
  // What happens to a site is said even where there is no room for its name.
  for (const site of changed) {
    const [word, withName] = changeTexts(site);
    if (changed.length > room || !nameSite(site, withName)) nameSite(site, word);
  }
  // A reader finds the way by the largest towns, so these come before the other sites.
  nameTowns(townRoom / 4);
  for (const site of inView.length <= room ? inView : []) {
    if (!siteChange(site)) nameSite(site, data.sites.label[site]);
  }

  taken.push(...unbuilt.map((marker) => boxOf(marker, 16)));
  nameTowns((townRoom * 3) / 4);

  const seen = new Set();
  for (const { name, lines } of streets) {
    if (seen.size >= (size.x * size.y) / PIXELS_PER_STREET_NAME) break;
    if (seen.has(name) || !view.intersects(boundsOf(lines))) continue;
    const length = ruler.measureText(name).width;
    const fits = straightestParts(lines).some(({ point, radians }) => {
      const [across, down] = [Math.cos(radians), Math.abs(Math.sin(radians))];
      const box = boxAt(point, length * across + 30, length * down + 30);
      return place("street-label", name, point, box, (radians * 180) / Math.PI);
    });
    if (fits) seen.add(name);
  }
}

// The middle and the slope of a street's longest straight parts in view, where a name can stand.
function straightestParts(lines) {
  const frame = L.bounds([0, 0], map.getSize());
  const onScreen = lines.map((line) => line.map((place) => map.latLngToContainerPoint(place)));
  return segmentsOf(onScreen.map((line) => L.LineUtil.simplify(line, 3)))
    .map(([a, b]) => L.LineUtil.clipSegment(a, b, frame))
    .filter((ends) => ends && !ends[0].equals(ends[1]))
    .sort(([a, b], [c, d]) => c.distanceTo(d) - a.distanceTo(b))
    .slice(0, 4)
    .map(([a, b]) => ({
      point: a.add(b).divideBy(2),
      radians: Math.atan((b.y - a.y) / (b.x - a.x)),
    }));
}
